"""Day-ahead prices from public services."""
