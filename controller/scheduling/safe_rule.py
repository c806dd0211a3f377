"""What flexible assets do while no plan is in control. The rule needs no forecast, and never adds to a peak."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from controller.scheduling.assets.converter import UNDER_MINIMUM
from controller.scheduling.cost import account_of
from controller.scheduling.model import INF, Frame, Plant, Setpoint

_KEPT_FOR_PEAKS_SHARE = 0.5  # of what a battery holds above its reserve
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


def by_rule(
    plant: Plant, frame: Frame, setpoints: Sequence[Setpoint], free: Collection[int], left_kw: tuple[float, float]
) -> list[Setpoint]:
    """Give the `free` assets their setpoints. `left_kw` are the import and the heat load that all else leaves."""
    (import_kw, heat_kw), setpoints, peaks_kw = left_kw, list(setpoints), peaks_kw_of(plant, frame)
    heat_kw -= frame.stores.tank_kwh * plant.tank.kept(plant.slot_hours) / plant.slot_hours
    for index, converter in sorted(plant.converters.items(), key=lambda row: row[1].turn):
        if index in free:
            setpoint = _converter(plant, frame, index, import_kw, heat_kw, peaks_kw[0])
            setpoints[index] = setpoint = (
                Setpoint(0.0, UNDER_MINIMUM) if converter.is_too_low(setpoint.kw) else setpoint
            )
            import_kw, heat_kw = (
                import_kw - converter.supplied_kw(setpoint.kw),
                heat_kw - converter.heat_kw(setpoint.kw),
            )
    for index in range(len(plant.batteries)):
        if index in free:
            setpoints[index] = _battery(plant, frame, index, import_kw, peaks_kw)
            import_kw -= setpoints[index].kw
    return setpoints


def _unsold_kw(plant: Plant, frame: Frame, import_kw: float, worth_per_kwh: float) -> float:
    """The surplus that the grid does not take, or pays less for than it is worth to an asset."""
    sells_better = frame.inputs.export_price_per_kwh >= worth_per_kwh
    return max(0.0, -import_kw - (plant.export_limit_kw if sells_better else 0.0))


def _converter(plant: Plant, frame: Frame, index: int, import_kw: float, heat_kw: float, peak_kw: float) -> Setpoint:
    converter, most_kw = plant.converters[index], frame.range_kw(plant, index, plant.slot_hours)[1]
    worth_per_kwh = converter.heat_kw(plant.boiler.price(frame.inputs.fuel_factor))
    wanted_kw = min(most_kw, heat_kw / converter.made_per_kw)
    if not most_kw:
        return Setpoint(0.0, "off: it cannot run now")
    if wanted_kw <= 0 or not worth_per_kwh:
        return Setpoint(0.0, "off: no heat is lacking")
    if frame.inputs.price_per_kwh < worth_per_kwh:
        if (kw := min(wanted_kw, peak_kw - import_kw)) > 0:
            return Setpoint(kw, "on: its heat costs less than the boiler's")
        return Setpoint(0.0, "off: it would raise the peak")
    if kw := min(wanted_kw, _unsold_kw(plant, frame, import_kw, worth_per_kwh)):
        return Setpoint(kw, "on: it takes up a surplus")
    return Setpoint(0.0, "off: the boiler's heat costs less")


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
