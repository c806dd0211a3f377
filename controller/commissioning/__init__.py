"""Proves the wiring: steps one device at a time, and holds what it does against the meter and the site file."""
