"""The site file: its keys, their checks, and the plant they describe."""
