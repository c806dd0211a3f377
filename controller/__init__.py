"""The model and the decisions. Knows no protocol and no web framework."""
