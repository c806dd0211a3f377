"""Says in money why a plan does what it does. The words are the same whichever planner made it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from controller.scheduling.assets.tank import TANK
from controller.scheduling.flexible import with_backups
from controller.scheduling.model import INF, Explanation, Frame, Plant, Unit, Wish
from controller.scheduling.planner.charges import Lessons, present_peak_price
from controller.scheduling.planner.problem import Commitment, Group
from controller.scheduling.trace import Trace

_NOTICEABLE_KW = 0.5
_LEAST_WORTH = 5e-4  # less is shown as 0


class Reasons:
    """For the present slot of a plan. `held_kw` is the power and the heat of the devices that are not the plan's."""

    def __init__(
        self,
        plant: Plant,
        frame: Frame,
        commitment: Commitment,
        advice: tuple[Sequence[Wish], Sequence[float]],
        held_kw: tuple[float, float],
        lessons: Lessons | None,
    ) -> None:
        self._plant, self._frame, self._commitment, self._lessons = plant, frame, commitment, lessons
        self._wishes, self._flexible_kw = advice
        net_kw = with_backups(plant, frame, self._flexible_kw).inputs.net_kw
        self._import_kw, self._lacking_heat_kw = net_kw - held_kw[0], frame.inputs.heat_kw - held_kw[1]
        self._discharge_kw = 0.0
        for unit, wish in zip(plant.units, self._wishes):
            if wish.on:
                self._import_kw -= wish.kw
                self._lacking_heat_kw -= unit.heat_kw(wish.kw)
        for asset, kw in zip(plant.flexible, self._flexible_kw):
            self._import_kw -= asset.supplied_kw(kw) * ("curtailed_kw" not in asset.totals)  # that sun is to be had
            self._lacking_heat_kw -= asset.heat_kw(kw)
            self._discharge_kw += max(0.0, asset.supplied_kw(kw))
        self._other_worths = {
            each.carrier: max(0.0, commitment.store_worths.get(each.store_name, 0.0)) for each in plant.networks
        }
        self._boiler_price = plant.boiler.price(frame.inputs.fuel_factor)

    def _heat_worth(self, kw: float, lacking_kw: float) -> float:
        """The mean for some heat. Beyond what is lacking it is worth what the tank makes of it."""
        stored = min(self._boiler_price, max(0.0, self._commitment.store_worths.get(TANK, 0.0)))
        lacking_kw -= self._frame.stores.tank_kwh / self._plant.slot_hours
        share = min(1.0, max(0.0, lacking_kw / kw)) if kw > 0 else float(lacking_kw > 0)
        return share * self._boiler_price + (1 - share) * stored

    def _power_worth(self, kw: float, lacking_kw: float) -> float:
        """The mean for some power, against buying what is lacking and selling the rest."""
        inputs = self._frame.inputs
        if self._plant.is_off_grid:
            return self._commitment.power_worth or 0.0
        sold_kw = min(max(0.0, kw - max(0.0, lacking_kw)), max(0.0, self._plant.export_limit_kw + min(0.0, lacking_kw)))
        return (min(kw, max(0.0, lacking_kw)) * inputs.price_per_kwh + sold_kw * inputs.export_price_per_kwh) / kw

    def _passes_the_peak(self, import_kw: float) -> bool:
        lessons, frame = self._lessons, self._frame
        prices = (present_peak_price(charge, frame, lessons) for charge in self._plant.peak_charges if lessons)
        return any(price and import_kw > price[0] + _NOTICEABLE_KW for price in prices)

    def _earnings(self, unit: Unit, kw: float, given_kw: float) -> tuple[float, str]:
        """What a unit earns in an hour at an output, and the worths behind that. It gives `given_kw` as planned."""
        heat_kw, lacking_kw = unit.heat_kw(kw), self._import_kw + self._discharge_kw + given_kw
        power = self._power_worth(max(kw, 1e-6), lacking_kw)
        heat = self._heat_worth(heat_kw, self._lacking_heat_kw + unit.heat_kw(given_kw))
        earned = power * kw + heat * heat_kw - unit.hourly_cost(kw, self._frame.inputs.fuel_factor)
        if unit.gas_ratio:
            gas = self._other_worths["gas"]
            earned += self._commitment.bonus_per_kwh * kw - gas * unit.gas_kw(kw)
            return earned, f"with power worth {power:.3f}, heat {heat:.3f} and its gas {gas:.3f} a kWh"
        if bonus := self._commitment.bonus_per_kwh:
            return earned + bonus * kw, f"with power worth {power:.3f}, heat {heat:.3f} and the bonus {bonus:.3f} a kWh"
        return earned, f"with power worth {power:.3f} and heat {heat:.3f} a kWh"

    def _why_on(self, unit: Unit, kw: float, is_bound: bool) -> str:
        earned, worths = self._earnings(unit, kw, kw)
        if earned >= 0:
            return f"on: at {kw:,.0f} kW it earns {earned:,.2f} an hour, {worths}"
        but = "it holds the peak" if self._passes_the_peak(self._import_kw + kw) else "a stop would cost more later"
        but = "the load and the reserve need it" if self._plant.is_off_grid else but
        but = "it may not stop yet" if is_bound else but
        return f"on: at {kw:,.0f} kW it loses {-earned:,.2f} an hour, {worths}, but {but}"

    def _why_off(self, unit: Unit, start_minutes: int | None) -> str:
        plant, lacking_kw = self._plant, self._import_kw + self._discharge_kw
        room_kw = plant.grid.room_kw(lacking_kw)
        if self._frame.cap_kw < INF:
            why = "the plan needs no more of its kind within the grid operator's cap"
        elif plant.is_off_grid:
            why = "the load and the reserve are kept more cheaply without it"
        elif room_kw < unit.min_output_kw:
            why = "the load that is left is under its minimum output"
        else:
            outputs_kw = {min(unit.capacity_kw, max(unit.min_output_kw, kw)) for kw in (lacking_kw, room_kw)}
            earned, worths = max(self._earnings(unit, kw, 0.0) for kw in outputs_kw)
            why = f"running would {'earn' if earned > 0 else 'lose'} {abs(earned):,.2f} an hour, {worths}"
            why += ", but not enough over the hours ahead" * (earned > 0)
        return f"off: {why}" + (f"; one of its kind is to start in {_span(start_minutes)}" if start_minutes else "")

    def wishes(self, groups: Sequence[Group]) -> list[Wish]:
        wishes, (counts, first_slots, *_) = list(self._wishes), self._commitment
        for group, column in zip(groups, counts.T.tolist()):
            rise = next((stage for stage in range(1, len(column)) if column[stage] > column[stage - 1]), None)
            said: dict[tuple[bool, float, bool], str] = {}  # like units at the same output share their words
            for index, locked in zip(group.members, group.locked):
                on, kw, _, ceiling_kw = wishes[index]
                if (key := (on, kw * on, on and locked > 0)) not in said:
                    minutes = rise and first_slots.item(rise) * self._plant.slot_minutes
                    said[key] = self._why_on(group.unit, kw, locked > 0) if on else self._why_off(group.unit, minutes)
                wishes[index] = Wish(on, kw, said[key], ceiling_kw)
        return wishes

    def flexible(self, ahead: Trace) -> list[str]:
        """`ahead` is the forecast from the present slot on."""
        reasons = []
        for asset, kw in zip(self._plant.flexible, self._flexible_kw):
            power = self._power_worth(max(abs(kw), 1e-6), self._import_kw + max(0.0, asset.supplied_kw(kw)))
            if asset.supplied_kw(kw) < 0:  # what it draws would otherwise not be bought, or be sold
                power = self._power_worth(abs(kw), self._import_kw)
            if self._commitment.power_worth is not None:
                power = self._commitment.power_worth + 0.0
            heat = self._heat_worth(abs(asset.heat_kw(kw)), self._lacking_heat_kw + max(0.0, asset.heat_kw(kw)))
            stored = self._commitment.store_worths.get(asset.name)
            reasons.append(asset.why(kw, {"power": power, "heat": heat, **self._other_worths}, stored))
            if stored and stored > _LEAST_WORTH and kw <= 0:
                reasons[-1] += f"; it is kept for {self._best_use(stored, ahead)}"
        return reasons

    def _best_use(self, worth: float, ahead: Trace) -> str:
        slot = int(ahead.price_per_kwh[1:].argmax()) + 1 if ahead.slots > 1 else 0
        if (price := ahead.price_per_kwh.item(slot)) < worth and self._plant.peak_charges:
            return "a peak"
        if price < ahead.price_per_kwh.item(0) + _LEAST_WORTH:
            return "a later load"
        return f"later, when power costs up to {price:.3f} in {_span(slot * self._plant.slot_minutes)}"

    def explanation(self, groups: Sequence[Group]) -> Explanation:
        """This may cost further solves, so only live control asks for it."""
        commitment, stores = self._commitment, self._commitment.store_worths
        if (power := commitment.power_worth) is None:
            power = self._power_worth(1.0, self._import_kw + 1.0)
        heat = self._heat_worth(0.0, self._lacking_heat_kw + _NOTICEABLE_KW * (not self._plant.tank_kwh))
        worths = {"power": power, "heat": heat} | ({"tank": max(0.0, stores[TANK])} if TANK in stores else {})
        worths |= {str(carrier): worth for carrier, worth in self._other_worths.items()}
        extra, counts = min(commitment.others() if commitment.others else (), default=(None, ()))
        what = None if extra is None else self._change(groups, counts)
        rounded = {name: round(worth, 4) + 0.0 for name, worth in worths.items()}
        stored = {name: round(max(0.0, worth), 4) for name, worth in stores.items() if not name.startswith("[")}
        return Explanation(rounded, stored, what, None if extra is None else round(max(0.0, extra), 2))

    def _change(self, groups: Sequence[Group], counts: Sequence[int]) -> str:
        names: Mapping[bool, list[str]] = {True: [], False: []}
        for group, planned, other in zip(groups, self._commitment.counts[0].tolist(), counts):
            changed = group.members[min(planned, other) : max(planned, other)]
            names[other > planned].extend(self._plant.units[index].name for index in changed)
        return " and ".join(f"{', '.join(each)} {'on' if on else 'off'}" for on, each in names.items() if each)


def _span(minutes: int) -> str:
    return f"{minutes} min" if minutes < 120 else f"{minutes / 60:.3g} h"
