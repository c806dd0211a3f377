"""What the measured time cost, and what it would have cost with no generators."""
