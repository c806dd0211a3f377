"""The offline optimum, three ways."""
