"""Energy prices from a tariff of the OpenEI Utility Rate Database, in its API or its bulk form."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from controller.errors import InputError
from controller.scheduling.trace import Floats
from controller.text import read_text

MAX_URDB_BYTES = 4 * 2**20


class UrdbTariff(NamedTuple):
    prices: Floats  # dollars per kWh, by weekday or weekend, month and hour
    left_out: list[str]  # charges in the file that are not applied


def load_urdb(path: Path, tier: int | None) -> UrdbTariff:
    try:
        data = json.loads(read_text(path, MAX_URDB_BYTES))
        tariffs = data if isinstance(data, list) else data.get("items", [data])
        if len(tariffs) != 1:
            raise InputError(f"{path}: holds {len(tariffs)} tariffs; download one, with getpage=LABEL")
        tariff = {key.lower(): value for key, value in tariffs[0].items()}
        return UrdbTariff(_prices(path, tariff, tier), _left_out(tariff))
    except KeyError as error:
        raise InputError(f"{path}: not a URDB tariff with energy prices: it lacks {error}") from None
    except (ValueError, TypeError, AttributeError, IndexError, OverflowError, RecursionError) as error:
        raise InputError(f"{path}: not a URDB tariff: {error}") from None


def _prices(path: Path, tariff: dict[str, Any], tier: int | None) -> Floats:
    bulk = "energyratestrux" in tariff
    periods = (
        [period["energyRateTiers"] for period in tariff["energyratestrux"]] if bulk else tariff["energyratestructure"]
    )
    rates = [[float(each.get("rate", 0)) + float(each.get("adj", 0)) for each in tiers] for tiers in periods]
    if tier is None and any(len(set(tiers)) > 1 for tiers in rates):
        raise InputError(f"{path}: its prices are tiered; set tariff.urdb_tier to the tier that your last kWh falls in")
    by_period = np.array([tiers[min(tier or 1, len(tiers)) - 1] for tiers in rates])
    schedules = np.array(
        [tariff[f"energy{days}{'sched' if bulk else 'schedule'}"] for days in ("weekday", "weekend")], dtype=float
    )
    if schedules.shape != (2, 12, 24) or not np.isin(schedules, range(len(rates))).all():
        raise ValueError("a schedule is not 12 months of 24 period numbers")
    monthly = np.array(tariff.get("fueladjustmentsmonthly") or [0] * 12, dtype=float)
    prices: Floats = by_period[schedules.astype(int)] + monthly[None, :, None]
    if not np.isfinite(prices).all():
        raise ValueError("a price is not a number")
    return prices


def _left_out(tariff: dict[str, Any]) -> list[str]:
    notes = []
    if flat := tariff.get("flatdemandstructure"):
        rates = sorted({float(tiers[0].get("rate", 0)) + float(tiers[0].get("adj", 0)) for tiers in flat})
        notes.append(
            f"a monthly demand charge of {' or '.join(f'{r:g}' for r in rates)} (set grid.demand_charge_per_kw_month)"
        )
    others = {
        "flatdemandstrux": "a monthly demand charge (set grid.demand_charge_per_kw_month)",
        "demandrate": "time-of-use demand charges",
        "coincidentrate": "coincident demand charges",
        "lookbackpercent": "a demand ratchet",
        "fixed": "fixed charges",
    }
    present = [key for key, value in tariff.items() if value and "unit" not in key]
    return notes + [text for start, text in others.items() if any(key.startswith(start) for key in present)]
