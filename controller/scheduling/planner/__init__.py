"""Plans the hours ahead on a forecast, and advises on the present slot."""
