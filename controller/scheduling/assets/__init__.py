"""The equipment of a site. Each asset gives its bounds, its step and cost, and its rows for the optimiser."""
