"""The first stage: from a name on the command line to rows of text."""
