"""Formats that hold a meter's channels, with times and units of their own, in place of a table."""
