"""Each fitted figure beside the declared one, with what the difference costs and the lines that would correct it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from controller.measured.fits import LEAST_HOURS, Fit, Slot, by_own_meter, by_tank, declared_kwh, round_trip
from controller.scheduling.model import DAY_SECONDS, Asset, Unit
from controller.site.file import Site
from controller.site.inputs import FUEL_OF, HEAT_OF
from controller.store import schema
from controller.store.history import History

_WARNING_SHARE = 0.05
_LEAST_LOSS_PER_HOUR = 0.002  # a smaller difference in the tank's loss is none
_RECENT_SECONDS = 7 * DAY_SECONDS
_HOURS_IN_A_YEAR = 8760
Fitter = Callable[[Sequence[Slot]], Fit | None]


@dataclass
class Figure:
    subject: str
    name: str
    declared: float
    measured: float | None  # None while the data is too thin
    hours: float  # that it rests on
    cost_per_year: float | None  # what the plant costs more than the site file says. It is negative for less
    summary: str
    warnings: list[str] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)  # for the site file, where there is a warning


def recent_slots(history: History, days: int) -> Iterator[Mapping[str, Any]]:
    """Those of the last days that have any."""
    if latest := history.page(schema.slots, 1):
        yield from history.scan(schema.slots, since=latest[0]["time"] - days * DAY_SECONDS)


def measured_plant(site: Site, rows: Iterable[Mapping[str, Any]]) -> list[Figure]:
    plant = site.plant
    slots = sorted(filter(None, (Slot.of(row, plant) for row in rows)), key=lambda slot: slot.time)
    return list(_Survey(site, slots).figures())


class _Survey:
    def __init__(self, site: Site, slots: Sequence[Slot]) -> None:
        self._site, self._plant, self._slots = site, site.plant, slots
        self._per_year = _HOURS_IN_A_YEAR / (sum(slot.hours for slot in slots) or 1.0)
        plant, inputs = site.plant, site.inputs
        self._groups: list[list[Asset]] = [[plant.units[index] for index in group] for group in plant.groups]
        self._groups += [[converter] for converter in plant.converters.values()]
        self._groups = [group for group in self._groups if group[0].heat_kw(group[0].rated_range_kw[1]) > 0]
        self._has_tank = bool(plant.tank_kwh and (inputs.tank or inputs.tank_temperatures)) and "heat" in site.signals

    def figures(self) -> Iterator[Figure]:
        plant, meters = self._plant, self._site.inputs.device_meters()
        for number, group in enumerate(self._groups):
            for asset in group:
                if HEAT_OF + asset.name in meters:
                    yield self._of_devices([asset], "heat", partial(by_own_meter, plant, asset, "heat"))
            if not all(HEAT_OF + asset.name in meters for asset in group):
                fitter = partial(self._by_tank, number) if self._has_tank else None
                yield self._of_devices(group, "heat", fitter)
        for unit in (unit for unit in plant.units if not unit.gas_ratio):
            is_metered = FUEL_OF + unit.name in meters
            yield self._of_devices([unit], "fuel", partial(by_own_meter, plant, unit, "fuel") if is_metered else None)
        if plant.batteries:
            yield self._of_batteries()
        if plant.tank_kwh:
            yield self._of_tank()

    def _by_tank(self, number: int, slots: Sequence[Slot]) -> Fit | None:
        return by_tank(self._plant, self._groups, slots)[0][number]

    def _figure(
        self,
        subject: str,
        name: str,
        declared: float,
        fitter: Fitter | None,
        per_share: float,
        cost: Callable[[float], float],
    ) -> tuple[Figure, Fit | None]:
        """`per_share` turns a fit's share into the figure, and `cost` that into money over the stored slots."""
        if (fit := fitter(self._slots) if fitter else None) is None:
            why = (
                f"the data is too thin; it needs {LEAST_HOURS} h of varied use or more"
                if fitter
                else "no meter shows it"
            )
            return Figure(
                subject, name, declared, None, 0.0, None, f"{subject}: {name} is not measured, since {why}."
            ), None
        assert fitter
        measured, currency = fit.share * per_share, self._site.site.currency
        per_year = round(self._per_year * cost(measured))
        summary = (
            f"{subject}: {name} is {measured:.4g}, and the site file says {declared:.4g} ({fit.hours:,.0f} h of data). "
            f"That costs about {abs(per_year):,} {currency} a year {'more' if per_year >= 0 else 'less'}."
        )
        figure = Figure(subject, name, declared, measured, fit.hours, per_year, summary)
        slack = max(_WARNING_SHARE * declared, _LEAST_LOSS_PER_HOUR * (subject == "tank"))
        if abs(measured - declared) > slack:
            figure.warnings.append(f"{subject}: {name} is {measured:.3g}, and not the site file's {declared:.3g}")
        edge = self._slots[-1].time - _RECENT_SECONDS
        before, lately = (fitter([s for s in self._slots if (s.time >= edge) == is_new]) for is_new in (False, True))
        if before and lately and abs(lately.share - before.share) * per_share > slack:
            values = f"from {before.share * per_share:.3g} to {lately.share * per_share:.3g}"
            figure.warnings.append(f"{subject}: {name} has drifted {values} in the last week")
        return figure, fit

    def _of_devices(self, assets: Sequence[Asset], what: str, fitter: Fitter | None) -> Figure:
        plant, asset = self._plant, assets[0]
        full_kw = asset.rated_range_kw[1]
        declared = declared_kwh(plant, asset, what, {"run_seconds": 3600, "kwh": full_kw}) / full_kw
        kwh = sum(declared_kwh(plant, a, what, slot.devices.get(a.name, {})) for a in assets for slot in self._slots)
        price = -plant.heat_cost_per_kwh if what == "heat" else plant.fuel_price_per_kwh or 1.0
        name = f"{what} for each kWh" if what == "heat" or plant.fuel_price_per_kwh else "fuel cost for each kWh"
        subject = " and ".join(each.name for each in assets) if len(assets) < 3 else f"{asset.name} and its like"
        figure, fit = self._figure(
            subject, name, declared, fitter, declared, lambda real: (real / declared - 1) * kwh * price
        )
        if fit and figure.warnings:
            figure.lines = self._lines(asset, what, fit)
        return figure

    def _lines(self, asset: Asset, what: str, fit: Fit) -> list[str]:
        if not isinstance(asset, Unit):
            return [f"cop = {fit.share * asset.heat_kw(1.0):.3g}"] * hasattr(asset, "cop")
        keys = next(item.keys for item in self._site.installed if item.unit.name == asset.name)
        if keys.sheet is None:
            key = "heat_ratio" if what == "heat" else "energy_cost_per_kwh"
            return [f"{key} = {fit.share * getattr(asset, key):.4g}"]
        lines, fuel = ["load_points = ["], self._site.fuel
        on_sheet = fuel.kwh_on(keys.heating_value, fuel.heating_value) if fuel and what == "fuel" else 1.0
        for point in keys.sheet.points:
            values = point._asdict()
            fitted_kw = fit.line and on_sheet * (fit.line[0] * point.power_kw + fit.line[1])
            values[f"{what}_kw"] = fitted_kw or fit.share * values[f"{what}_kw"]
            lines.append(f"  {{ {', '.join(f'{key} = {round(kw, 1):g}' for key, kw in values.items())} }},")
        return [*lines, "]"]

    def _of_batteries(self) -> Figure:
        batteries = self._plant.batteries
        declared = sum(b.round_trip_efficiency * b.capacity_kwh for b in batteries) / sum(
            b.capacity_kwh for b in batteries
        )
        worth = sum(
            slot.devices.get(battery.name, {}).get("charged_kwh", 0.0) for battery in batteries for slot in self._slots
        ) * sum(slot.row["price_per_kwh"] / len(self._slots) for slot in self._slots)
        subject, fitter = " and ".join(b.name for b in batteries), partial(round_trip, self._plant)
        figure, _ = self._figure(
            subject, "the round trip", declared, fitter, 1.0, lambda real: (declared - real) * worth
        )
        figure.lines = [f"round_trip_efficiency = {figure.measured or 0:.2f}"] * bool(figure.warnings)
        return figure

    def _of_tank(self) -> Figure:
        plant, declared = self._plant, self._plant.tank_loss_per_hour
        worth = plant.heat_cost_per_kwh * sum(slot.row["tank_kwh"] * slot.hours for slot in self._slots)

        def fitter(slots: Sequence[Slot]) -> Fit | None:
            fit = by_tank(plant, self._groups, slots)[1]
            return fit and fit._replace(share=max(0.0, fit.share))

        name = "the share lost in an hour"
        figure, _ = self._figure(
            "tank", name, declared, fitter if self._has_tank else None, 1.0, lambda real: (real - declared) * worth
        )
        figure.lines = [f"tank_loss_per_hour = {figure.measured or 0:.2g}"] * bool(figure.warnings)
        return figure
