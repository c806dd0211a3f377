"""HTTP routes, metrics and the operator's page."""
