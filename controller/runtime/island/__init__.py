"""Supervises an island: which units run, what the stores and the sun do, and which loads are on."""
