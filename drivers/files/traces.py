"""A site's trace from a file, a zip or a pattern, with the site's prices applied."""

from __future__ import annotations

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from controller.errors import InputError
from controller.scheduling.timeline import Timeline
from controller.scheduling.trace import Floats, Recording, Trace
from controller.site.file import Site
from drivers.files.aligning.align import Window, align
from drivers.files.checking.account import Account
from drivers.files.exported import export_encoding, read_export
from drivers.files.request import COLUMNS, PRICES, Files, Request, Role, Series, Source
from drivers.files.sources import read_files
from drivers.files.values.all_extras import AllExtras
from drivers.files.values.extras import account_of_extras, equipment_of, recording_of
from drivers.files.values.units import same_currency

WHOLE_TRACE = [Request(role, optional=True) for role in COLUMNS]


class Loaded(NamedTuple):
    trace: Recording
    price_known_hours: float  # a tariff is known for ever
    account: Account


def _read(site: Site, path: Path, own_step: bool, extras: AllExtras) -> tuple[list[Series], Floats, dict[Role, Floats]]:
    try:
        found = read_files(Files((path,), Source(path, default_timezone=site.site.timezone)), WHOLE_TRACE, extras)
        finest = min(float(np.median(series.timeline.ends - series.timeline.starts)) for series in found) / 60
        minutes = math.gcd(site.site.slot_minutes, max(1, round(finest))) if own_step else site.site.slot_minutes
        return found, *align(found, Window(minutes, site.plant.zone))
    except InputError as error:
        hint = " (with `chasectl import`, which writes a clean trace)" if " --" in str(error) else ""
        raise InputError(f"{error}{hint}") from None


def read_fine_trace(site: Site, path: Path, slots: Trace) -> Trace:
    """The loads at the file's own step, down to a minute, over the time of `slots` and at its prices."""
    if export_encoding(path):
        return slots
    _, starts, means = _read(site, path, own_step=True, extras=AllExtras(equipment_of(site.plant)))
    inside = (starts >= slots.time[0]) & (starts < slots.time[-1] + site.plant.slot_seconds)
    of_slot = np.searchsorted(slots.time, starts[inside], side="right") - 1
    loads = {COLUMNS[role]: means[role][inside] for role in means if role not in PRICES}
    return Trace(*(column[of_slot] for column in slots))._replace(time=starts[inside], **loads)


def _account_of_export(site: Site, path: Path, trace: Trace, notes: list[str]) -> Account:
    roles: list[Role] = ["demand", "renewable", "heat", "price"]
    means = {role: values for role in roles if (values := getattr(trace, COLUMNS[role])).any() or role == "demand"}
    ends = trace.time + site.plant.slot_seconds
    found = [Series(role, path, Timeline(trace.time, ends, values)) for role, values in means.items()]
    found[0].notes = notes
    return Account(found, trace.time, means, site.site.slot_minutes, site.plant.zone, site)


def read_trace(site: Site, path: Path) -> Loaded:
    """Times without a zone are the site's local time."""
    if encoding := export_encoding(path):
        trace, notes = read_export(site, path, encoding)
        account = _account_of_export(site, path, trace, notes)
        follows_market = site.market.feed or "price" in site.signals
        return Loaded(trace, site.grid.price_known_hours if follows_market else math.inf, account)
    extras = AllExtras(equipment_of(site.plant))
    found, starts, means = _read(site, path, own_step=False, extras=extras)
    if "demand" not in means:
        raise InputError(f"{path}: it has no column demand_kw")
    if "price" not in means and site.tariff is None and site.grid.connected:
        raise InputError(f"{path}: it has no column price_per_kwh, and {site.path} has no [tariff]")
    if "price" not in means and site.exports_at_market:
        raise InputError(f'{path}: it has no column price_per_kwh, which export_price_per_kwh = "market" needs')
    for series in found:
        if not same_currency(series.currency, site.site.currency):
            raise InputError(
                f"{path}: {series.role} is in {series.currency}, but site.currency is {site.site.currency}"
            )
    account, zeros = Account(found, starts, means, site.site.slot_minutes, site.plant.zone, site), np.zeros(len(starts))
    if not site.grid.connected:
        account.append("the site has no grid, so no price is used")
    elif "price" not in means:
        account.append("prices come from the site's tariff")
    elif site.tariff or site.market.fee_per_kwh or site.market.tax_percent:
        account.append(
            "the file's prices are taken as the market's: the site's fee and tax are added, and no tariff is used"
        )
    if "heat" not in means and "heat" in site.signals:
        account.append("warning: there is no heat column, so the heat load is taken as 0")
    others = {}
    for network in site.plant.networks:
        role = next(role for role, column in COLUMNS.items() if column == network.input)
        if role not in means:
            raise InputError(
                f"{path}: it has no column {network.input}, which [{role.replace('-', '_')}] in {site.path} needs"
            )
        others[network.input] = means[role]
    if "cold" in means and not site.cold:
        account.append(f"warning: cold_kw is left out, since {site.path} has no [cold]")
    if "fuel" in means and site.fuel is None:
        account.append(f"the fuel price is not applied, since {site.path} has no fuel.reference_price_per_kwh")
    market, pricing = means.get("price", zeros + np.nan), site.pricing
    loads = means["demand"], means.get("renewable", zeros), means.get("heat", zeros)
    prices = pricing.retail(starts, market), pricing.export(market), pricing.fuel_factor(starts, means.get("fuel"))
    beside = extras.columns(starts, site.plant.slot_seconds)
    account += account_of_extras(beside)
    trace = recording_of(site.plant, Trace(starts, *loads, *prices, **others), beside)
    return Loaded(trace, site.grid.price_known_hours if "price" in means else math.inf, account)
