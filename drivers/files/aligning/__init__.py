"""The fifth stage: the parts of a series are joined, and all series are put on the same slots."""
