"""What the devices' own heat and fuel meters give the books, and whether the physics allows it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from controller.runtime.books.measurement import Measurement
from controller.runtime.operator.alarms import Conditions
from controller.runtime.saved_books import SavedMeter, Tally
from controller.scheduling.model import Converter, Unit
from controller.site.file import Site
from controller.site.inputs import FUEL_OF, HEAT_OF, InputKeys, is_counter

_BEST_ELECTRICAL_EFFICIENCY = 0.65
_MOST_FUEL_SHARE = 2.0  # of the site file's fuel at full load
_MOST_UNIT_HEAT_SHARE = 1.5  # of the site file's heat
_LEAST_UNIT_HEAT_SHARE = 0.25  # likewise, where the heat has no other way out
_MOST_COP_SHARE = 2.0  # of a heat pump's COP in the site file
_MOST_BOILER_COP = 1.2
_LEAST_COP = 0.5
_NOISE_SHARE = 0.02  # of the most at full load: a meter at rest may show so much
_ACCURACY = 1.05  # of a heat meter against a fuel meter

# For how long a sound meter may be behind its device, beyond its lag_seconds.
_FUEL_SECONDS = 60
_HEAT_SECONDS = 300  # a device warms up and cools down
_COUNT_SECONDS = 900  # a counter may also take so long for one step
_LEAST_SPREAD_SECONDS = 120  # a count is spread over at least this, since its time is known only to a tick


class Metered(NamedTuple):
    """A tick's outcome, by input."""

    kw: Mapping[str, float] = {}  # of the meters that count
    doubts: Mapping[str, str] = {}  # why a meter that gives readings does not count

    @property
    def conditions(self) -> Conditions:
        """For the alarms."""
        remedy = "the site file's figures stand in, as an estimate"
        return {("stale_input", name): f"{name}: {doubt}; {remedy}" for name, doubt in self.doubts.items()}


def _tallied(tally: Tally, beyond_kwh: float, allowed_kwh: float) -> Tally:
    """Sums the energy beyond a bound, which a late meter gives back. It stays over until all is given back."""
    kwh = max(0.0, tally.kwh + beyond_kwh)
    return Tally(min(kwh, allowed_kwh), kwh > (0.0 if tally.is_over else allowed_kwh))


class _Meter:
    def __init__(self, name: str, keys: InputKeys, device: Unit | Converter, can_dump: bool) -> None:
        self.name, self._device, self._can_dump = name, device, can_dump
        self._is_fuel, self._is_counter = name.startswith(FUEL_OF), is_counter(name, keys)
        self.state = SavedMeter()
        seconds = _FUEL_SECONDS if self._is_fuel else _HEAT_SECONDS
        self.patience_hours = (keys.lag_seconds + seconds + _COUNT_SECONDS * self._is_counter) / 3600
        self._last_count: tuple[float, float] | None = None  # its time, and its kWh
        self._since_count_seconds = self._spread_kw = 0.0

    def _range_kw(self, power_kw: float | None, fuel_price: float) -> tuple[float, float]:
        """The least and the most that the device can give or burn at a power. None is a unit that is off load."""
        device = self._device
        if power_kw is None:
            return 0.0, 0.0
        if isinstance(device, Converter):
            most_cop = _MOST_COP_SHARE * device.made_per_kw if device.made_per_kw > 1 else _MOST_BOILER_COP
            return _LEAST_COP * min(1.0, device.made_per_kw) * power_kw, most_cop * power_kw
        if self._is_fuel:
            most_kw = _MOST_FUEL_SHARE * device.fuel_cost(device.capacity_kw) / fuel_price
            return power_kw / _BEST_ELECTRICAL_EFFICIENCY, most_kw
        heat_kw = device.heat_kw(power_kw)
        return 0.0 if self._can_dump else _LEAST_UNIT_HEAT_SHARE * heat_kw, _MOST_UNIT_HEAT_SHARE * heat_kw

    def take(self, measurement: Measurement, power_kw: float | None, seconds: float, fuel_price: float) -> float | None:
        """The mean kW to book for a tick, or None if the meter is lost or not believed."""
        (least_kw, most_kw), hours = self._range_kw(power_kw, fuel_price), seconds / 3600
        rated_least_kw, rated_most_kw = self._range_kw(self._device.capacity_kw, fuel_price)
        noise_kw = _NOISE_SHARE * rated_most_kw
        kw = self._counted_kw(measurement, seconds) if self._is_counter else measurement.meters_kw.get(self.name)
        if kw is not None and measurement.all_units_known:
            kw, state = max(0.0, kw), self.state
            self.state = state._replace(
                too_much=_tallied(
                    state.too_much, (kw - most_kw - noise_kw) * hours, rated_most_kw * self.patience_hours
                ),
                too_little=_tallied(state.too_little, (least_kw - kw) * hours, rated_least_kw * self.patience_hours),
            )
        if self.is_out_of_range:
            self.state = self.state._replace(unbooked_kwh=0.0)
        if kw is None or self.is_out_of_range:
            return None
        if self._is_counter:
            return self._spread(kw * hours, bool(power_kw), seconds, rated_most_kw)
        return max(0.0, kw) if kw <= rated_most_kw + noise_kw else None

    def _counted_kw(self, measurement: Measurement, seconds: float) -> float | None:
        """The rise of the count since the last tick. What it counted while it was lost has been booked otherwise."""
        kwh, last = measurement.counts_kwh.get(self.name), self._last_count
        self._last_count = None if kwh is None else (measurement.now, kwh)
        if kwh is None or last is None:
            return None
        return 3600 * (kwh - last[1]) / max(seconds, measurement.now - last[0])

    def _spread(self, kwh: float, is_running: bool, seconds: float, most_kw: float) -> float:
        """Book each count over as long as it took to come. In one tick, most of its heat would seem to be dumped."""
        unbooked_kwh = self.state.unbooked_kwh + kwh
        self._since_count_seconds = min(_COUNT_SECONDS, self._since_count_seconds + seconds * is_running)
        if kwh or not self._spread_kw:
            self._spread_kw = min(most_kw, 3600 * unbooked_kwh / max(self._since_count_seconds, _LEAST_SPREAD_SECONDS))
        if kwh:
            self._since_count_seconds = 0.0
        booked_kwh = min(unbooked_kwh, self._spread_kw * seconds / 3600)
        self.state = self.state._replace(unbooked_kwh=unbooked_kwh - booked_kwh)
        return 3600 * booked_kwh / seconds

    @property
    def is_out_of_range(self) -> bool:
        return self.state.too_much.is_over or self.state.too_little.is_over

    @property
    def doubt(self) -> str | None:
        what = "fuel" if self._is_fuel else "heat"
        if self.is_out_of_range:
            amount = "more" if self.state.too_much.is_over else "less"
            return f"it has shown {amount} {what} than the power of {self._device.name} allows"
        if self.state.beyond_fuel.is_over:
            return f"the meters of {self._device.name} have shown more power and heat than its fuel holds"
        return None


class DeviceMeters:
    """Meters are judged by energy and not by each reading, so a late one counts whole and a false one is found."""

    def __init__(self, site: Site) -> None:
        plant, fuel = site.plant, site.fuel
        self._plant, self._fuel_price = plant, fuel.reference_price_per_kwh if fuel else 1.0
        self._most_total_efficiency = _ACCURACY * (fuel.kwh_on("higher", fuel.heating_value) if fuel else 1.0)
        devices: dict[str, Unit | Converter] = {unit.name: unit for unit in plant.units}
        devices |= {converter.name: converter for converter in plant.converters.values()}
        self._meters = {
            name: _Meter(name, keys, devices[name.partition(".")[2]], plant.can_dump)
            for name, keys in site.inputs.device_meters().items()
        }

    def saved(self) -> dict[str, SavedMeter]:
        return {name: meter.state for name, meter in self._meters.items()}

    def restore(self, saved: Mapping[str, SavedMeter]) -> None:
        for name in saved.keys() & self._meters.keys():
            # Two meters that disagreed can be cleared only together, so one that is left alone begins anew.
            device = name.partition(".")[2]
            is_paired = {HEAT_OF + device, FUEL_OF + device} <= self._meters.keys()
            self._meters[name].state = saved[name] if is_paired else saved[name]._replace(beyond_fuel=Tally())

    def take(self, measurement: Measurement, seconds: float) -> Metered:
        if not self._meters:
            return Metered()
        powers_kw, found = measurement.powers_kw(self._plant), {}
        for name, meter in self._meters.items():
            kw = meter.take(measurement, powers_kw[name.partition(".")[2]], seconds, self._fuel_price)
            if kw is not None:
                found[name] = kw
        for unit in self._plant.units if measurement.all_units_known else ():
            self._compare(unit, powers_kw[unit.name] or 0.0, found, seconds / 3600)
        doubts = {name: doubt for name, meter in self._meters.items() if (doubt := meter.doubt)}
        return Metered({name: kw for name, kw in found.items() if name not in doubts}, doubts)

    def _compare(self, unit: Unit, power_kw: float, found: Mapping[str, float], hours: float) -> None:
        """Power and heat cannot be more than the fuel holds. Either meter may be the false one, so neither counts."""
        heat, fuel = self._meters.get(HEAT_OF + unit.name), self._meters.get(FUEL_OF + unit.name)
        if not (heat and fuel):
            return
        tally = heat.state.beyond_fuel
        if heat.is_out_of_range or fuel.is_out_of_range:
            tally = Tally()  # the false one is known
        elif heat.name in found and fuel.name in found:
            beyond_kw = power_kw + found[heat.name] - self._most_total_efficiency * found[fuel.name]
            rated_kw = unit.capacity_kw + unit.heat_kw(unit.capacity_kw)
            allowed_kwh = rated_kw * (heat.patience_hours + fuel.patience_hours)
            tally = _tallied(tally, beyond_kw * hours, allowed_kwh)
        for meter in (heat, fuel):
            meter.state = meter.state._replace(beyond_fuel=tally)
