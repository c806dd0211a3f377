"""The live loop, the units' states, overrides, and the interfaces that drivers implement."""
