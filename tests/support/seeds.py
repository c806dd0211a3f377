"""Seeds for random trials."""

import pytest


def seeds(quick, in_all):
    """The first few always run, and the others only with the long tests."""
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(quick, in_all))]
