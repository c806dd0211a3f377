"""What flexible assets do while no plan is in control. The rule needs no forecast, and never adds to a peak."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from controller.scheduling.assets.converter import UNDER_MINIMUM
from controller.scheduling.cost import account_of
from controller.scheduling.model import INF, Carrier, Converter, Frame, Plant, Setpoint

_KEPT_FOR_PEAKS_SHARE = 0.5  # of what a battery holds above its reserve
_KEPT_FOR_HEATING_SHARE = 0.5  # of the tank: no converter draws it lower
_BACKUPS = {"heat": "the boiler's", "cold": "the site's own"}
_LEAST_KW = 1e-3  # a smaller power is rounding
_LIKELY_PEAK_SHARE = 0.8  # of the last period's peak: a period will reach so much, whatever a battery does early in it


def peaks_kw_of(plant: Plant, frame: Frame) -> tuple[float, float]:
    """The import up to which no demand charge rises in this slot, and the import that is worth a battery's holding."""
    time, free_kw, held_kw = frame.inputs.time, INF, INF
    for charge in plant.peak_charges:
        if charge.applies(charge.interval_start(time)):
            account = charge.opened(account_of(frame.stores, charge), time)
            last_period_kw = account.earlier[0][1] if account.earlier else 0.0
            free_kw = min(free_kw, charge.free_kw(account))
            held_kw = min(held_kw, max(charge.free_kw(account), _LIKELY_PEAK_SHARE * last_period_kw))
    return free_kw, held_kw


def bound_kw(plant: Plant, frame: Frame, index: int) -> float:
    """The least that a converter's minimum run holds it to."""
    converter, minutes = plant.converters.get(index), frame.stores.minutes_run(index)
    if not (converter and minutes > 0 and converter.wait_minutes(minutes)):
        return 0.0
    return converter.least_kw * (frame.range_kw(plant, index, plant.slot_hours)[1] >= converter.least_kw)


def by_rule(
    plant: Plant, frame: Frame, setpoints: Sequence[Setpoint], free: Collection[int], left_kw: tuple[float, float]
) -> list[Setpoint]:
    """Give the `free` assets their setpoints. `left_kw` are the import and the heat load that all else leaves."""
    (import_kw, heat_kw), setpoints, peaks_kw = left_kw, list(setpoints), peaks_kw_of(plant, frame)
    lacking_kw = _lacking_kw(plant, frame, setpoints, heat_kw)
    for index, converter in plant.converters_in_turn:
        if index in free:
            before_kw = setpoints[index].kw  # what its minimum run holds it to
            more_kw, reason = _converter(plant, frame, index, before_kw, import_kw, lacking_kw, peaks_kw[0])
            if converter.is_too_low(before_kw + more_kw):
                more_kw, reason = 0.0, UNDER_MINIMUM
            if more_kw or not before_kw:
                setpoints[index] = Setpoint(before_kw + more_kw, reason)
            import_kw += more_kw * _import_per_kw(plant, converter)
            lacking_kw = {carrier: kw - converter.given_kw(carrier, more_kw) for carrier, kw in lacking_kw.items()}
    for index in range(len(plant.batteries)):
        if index in free:
            setpoints[index] = _battery(plant, frame, index, import_kw, peaks_kw)
            import_kw -= setpoints[index].kw
    return setpoints


def _unsold_kw(plant: Plant, frame: Frame, import_kw: float, worth_per_kwh: float) -> float:
    """The surplus that the grid does not take, or pays less for than it is worth to an asset."""
    sells_better = frame.inputs.export_price_per_kwh >= worth_per_kwh
    return max(0.0, -import_kw - (plant.export_limit_kw if sells_better else 0.0))


def _lacking_kw(plant: Plant, frame: Frame, setpoints: Sequence[Setpoint], heat_kw: float) -> dict[Carrier, float]:
    """What the backup of each carrier would have to give. It is negative where the store holds more than is needed."""
    hours = plant.slot_hours
    lacking_kw: dict[Carrier, float] = {"heat": heat_kw - frame.stores.tank_kwh * plant.tank.kept(hours) / hours}
    for network in plant.networks:
        given_kw = sum(asset.given_kw(network.carrier, kw) for asset, (kw, _) in zip(plant.flexible, setpoints))
        stored_kw = getattr(frame.stores, network.level) * network.store.kept(hours) / hours
        lacking_kw[network.carrier] = network.sign * getattr(frame.inputs, network.input) - given_kw - stored_kw
    return lacking_kw


def _import_per_kw(plant: Plant, converter: Converter) -> float:
    """What a kW of its setpoint adds to the import, while it takes work off a backup that draws power."""
    spared_kw = sum(network.backup_power_kw(converter.given_kw(network.carrier, 1.0)) for network in plant.networks)
    return converter.drawn_per_kw - spared_kw


def _converter(
    plant: Plant,
    frame: Frame,
    index: int,
    before_kw: float,
    import_kw: float,
    lacking_kw: Mapping[Carrier, float],
    peak_kw: float,
) -> Setpoint:
    """How much more than `before_kw` it is to do. It makes only what a backup would, and only where that is cheaper."""
    converter, most_kw = plant.converters[index], frame.range_kw(plant, index, plant.slot_hours)[1]
    made, heat_per_kw, import_per_kw = converter.makes, converter.heat_kw(1.0), _import_per_kw(plant, converter)
    wanted_kw = min(most_kw - before_kw, lacking_kw[made] / converter.made_per_kw)
    gain = max(0.0, heat_per_kw) * plant.boiler.price(frame.inputs.fuel_factor) - converter.hourly_cost(1.0)
    if not most_kw:
        return Setpoint(0.0, "off: it cannot run now")
    if wanted_kw <= 0 or (made == "heat" and not plant.heat_cost_per_kwh):
        return Setpoint(0.0, f"off: no {made} is lacking")
    if heat_per_kw < 0:  # heating comes first
        spare_kw = -lacking_kw["heat"] - _KEPT_FOR_HEATING_SHARE * plant.tank_kwh / plant.slot_hours
        if (wanted_kw := min(wanted_kw, spare_kw / -heat_per_kw)) <= 0:
            return Setpoint(0.0, "off: there is no heat to spare")
    if frame.inputs.price_per_kwh * import_per_kw < gain:
        # It neither raises the peak, nor saves power that would only be exported.
        room_kw = (peak_kw if import_per_kw > 0 else max(0.0, plant.grid.floor_kw)) - import_kw
        if (kw := min(wanted_kw, room_kw / import_per_kw if import_per_kw else INF)) > 0:
            return Setpoint(kw, f"on: its {made} costs less than {_BACKUPS[made]}")
        return Setpoint(0.0, "off: it would raise the peak" if import_per_kw > 0 else "off: no power is being bought")
    surplus_kw = _unsold_kw(plant, frame, import_kw, gain / import_per_kw) / import_per_kw if import_per_kw > 0 else 0.0
    if gain > 0 and (kw := min(wanted_kw, surplus_kw)):
        return Setpoint(kw, "on: it takes up a surplus")
    return Setpoint(0.0, f"off: {_BACKUPS[made]} {made} costs less")


def _battery(plant: Plant, frame: Frame, index: int, import_kw: float, peaks_kw: tuple[float, float]) -> Setpoint:
    battery, level_kwh = plant.batteries[index], frame.stores.levels_kwh(plant)[index]
    hours, gain_per_kwh = plant.slot_hours, frame.inputs.price_per_kwh - battery.wear_cost_per_kwh
    (low_kw, high_kw), (peak_kw, held_kw) = frame.range_kw(plant, index, hours), peaks_kw
    if kw := min(-low_kw, _unsold_kw(plant, frame, import_kw, gain_per_kwh * battery.round_trip_efficiency)):
        return Setpoint(-kw, "charging: it takes up a surplus")
    kept_kwh = _KEPT_FOR_PEAKS_SHARE * (battery.capacity_kwh - battery.reserve_kwh) * bool(plant.peak_charges)
    lacking_kw = (battery.reserve_kwh + kept_kwh - level_kwh) / battery.efficiency / hours
    if (kw := min(-low_kw, lacking_kw, peak_kw - import_kw)) > _LEAST_KW:
        why = "it is under its reserve" if level_kwh < battery.reserve_kwh else "it gets ready for a peak"
        return Setpoint(-kw, f"charging: {why}")
    for_peak_kw = min(high_kw, import_kw - held_kw)
    for_load_kw = min(battery.range_kw(level_kwh - kept_kwh, hours)[1], high_kw, import_kw) * (gain_per_kwh > 0)
    if for_peak_kw > max(0.0, for_load_kw):
        return Setpoint(for_peak_kw, "discharging: it holds the peak")
    if for_load_kw > 0:
        return Setpoint(for_load_kw, "discharging: it covers the load")
    return Setpoint(0.0, "idle: it waits for a surplus" if high_kw <= 0 else "idle: it keeps its charge")
