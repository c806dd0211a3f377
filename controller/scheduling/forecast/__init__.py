"""Forecasts, learned from the site's own history."""
