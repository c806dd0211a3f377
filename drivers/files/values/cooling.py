"""A demand meter sees the power that cooling takes, and a trace's demand is without it."""

from __future__ import annotations

import numpy as np

from controller.errors import InputError
from controller.scheduling.trace import Floats
from drivers.files.request import Role

_MOST_NEGATIVE_SHARE = 0.02  # of the slots


def take_off_cooling(means: dict[Role, Floats], cop: float | None, is_metered: bool) -> list[str]:
    """Change the demand in place, and tell what was done. `is_metered` says that the demand may hold that power."""
    if "demand" not in means or "cold" not in means:
        if cop:
            raise InputError("--cold-cop needs both a demand and a cooling load, given with --demand and --cold")
        return []
    if cop is None:
        if is_metered:
            raise InputError(
                "a demand meter also sees the power that cooling takes, which would then count twice; "
                "give the cooling's COP, as in --cold-cop 4.5, or else --demand-without-cooling"
            )
        return []
    left_kw = means["demand"] - means["cold"] / cop
    if (share := float(np.mean(left_kw < 0))) > _MOST_NEGATIVE_SHARE:
        raise InputError(
            f"--cold-cop: at {cop:g}, the cooling takes more than the whole demand in {share:.0%} of the slots; "
            "check the COP and --cold-unit"
        )
    taken = 1 - np.maximum(left_kw, 0.0).sum() / (means["demand"].sum() or 1.0)
    means["demand"] = np.maximum(left_kw, 0.0)
    return [f"demand: the cooling's power at a COP of {cop:g} is taken off, which is {taken:.1%} of it"]
