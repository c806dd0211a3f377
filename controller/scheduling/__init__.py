"""Pure scheduling: state and inputs in, state and decision out."""
