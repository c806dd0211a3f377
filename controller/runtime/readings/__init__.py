"""What comes in: meters, prices and pushed forecasts, and how far each can be believed."""
