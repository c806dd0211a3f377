"""The fourth stage: from cells to power, prices and temperatures."""
