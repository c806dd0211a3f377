"""What is valid in a site file, but is more often a slip than meant."""

from __future__ import annotations

from collections.abc import Iterator

from controller.scheduling.policy import Policy
from controller.site.file import Site

_MOST_LIKELY_TANK_LOSS = 0.1
_POOR_FIT_SHARE = 0.03
_LIKELY_BATTERY_HOURS = (0.1, 50.0)  # from full to empty
_LEAST_LIKELY_ROUND_TRIP = 0.5
_LEAST_LIKELY_RESERVE_SHARE = 0.02


def likely_slips(site: Site, policy: Policy) -> Iterator[str]:
    cap, heat = site.grid.price_cap_per_kwh, site.heat
    if policy.never_starts(site.plant):
        yield "α is 0.5 or more, so chase-plus never starts a unit; chase usually gives a lower bill"
    if policy.name in ("chase", "chase-plus") and site.plant.is_off_grid:
        yield f"off the grid {policy.name} is only the start and stop rule; guided plans, and usually costs less"
    elif policy.name in ("chase", "chase-plus") and (unplanned := _unplanned_by_chase(site)):
        yield f"{policy.name} does not plan for {unplanned}; guided does, and usually gives a lower bill"
    for keys in site.generators:
        if keys.sheet:
            for what, line in (("heat", keys.sheet.heat), ("fuel", keys.sheet.fuel)):
                if line.worst_error_share > _POOR_FIT_SHARE:
                    yield f"{keys.name}: a line misses the {what} of load_points by {line.worst_error_share:.1%}"
        elif cap and (keys.energy_cost_per_kwh or 0) > cap + keys.heat_ratio * heat.cost_per_kwh:
            yield f"{keys.name}: energy_cost_per_kwh is more than a kWh can save at the price cap; is it per MWh?"
    if cap and site.fuel and site.fuel.reference_price_per_kwh > cap:
        yield "fuel.reference_price_per_kwh is above the price cap; is it in cents, or per MWh?"
    if cap and site.bonus and max(site.bonus.own_use_per_kwh, site.bonus.export_per_kwh) > cap:
        yield "a rate of [bonus] is above the price cap; is it in cents?"
    if site.grid.demand_charge_per_kw_month and (urdb := site.pricing.urdb) and urdb.demand_charges:
        yield "grid.demand_charge_per_kw_month is billed on top of the URDB tariff's demand charges"
    if cap and not isinstance(sale := site.grid.export_price_per_kwh, str) and sale > cap:
        yield "grid.export_price_per_kwh is above the price cap; is it in cents?"
    if site.grid.export_price_per_kwh == "market" and site.market.feed == "octopus" and not site.market.export_product:
        yield "export earns nothing, since Octopus pays for it on another product; name that in market.export_product"
    if heat.tank_loss_per_hour > _MOST_LIKELY_TANK_LOSS:
        yield f"heat.tank_loss_per_hour is a share, so the tank loses {heat.tank_loss_per_hour:.0%} in an hour"
    if not heat.cost_per_kwh and any(unit.makes_heat for unit in site.plant.units):
        yield "heat.cost_per_kwh is 0, so the units' heat is worth nothing"
    if cap and site.own_gas and (site.own_gas.backup_price_per_kwh or 0) > cap:
        yield "own_gas.backup_price_per_kwh is above the price cap; is it in cents, or per m³?"
    if site.own_gas and site.own_gas.store_kwh < sum(unit.gas_kw(unit.capacity_kw) for unit in site.plant.units) / 2:
        yield "own_gas.store_kwh feeds the units for under half an hour; is it in m³? One of those holds about 6 kWh"
    if (island := site.plant.island) and island.reserve_kw >= site.plant.most_generation_kw:
        yield "island.reserve_kw is more than all sources can give, so every unit would always run"
    if site.island and site.inputs.islanded is None and site.grid.connected:
        yield "[island] needs the breaker's position, so it must be pushed; [inputs.islanded] can read it instead"
    yield from _battery_slips(site)
    yield from _own_slips(site)
    units = {(keys.bus, device_id): (unit.name, keys.profile) for unit, keys, device_id in site.installed if keys.bus}
    units |= {(keys.bus, keys.device_id or 0): (keys.name, keys.profile) for _, keys in site.flexible if keys.bus}
    for name, meter in site.inputs.declared().items():
        unit, profile = units.get((meter.bus or "", meter.device_id), ("", meter.profile))
        if profile != meter.profile:
            yield f"{unit} and inputs.{name} are both device {meter.device_id}, so commands would go to that meter"


def _unplanned_by_chase(site: Site) -> str:
    plant = site.plant
    parts = {"the tank": plant.tank_kwh, "a demand charge": plant.peak_charges, "the bonus": plant.bonus}
    parts |= {"paid export": plant.export_is_paid, **{f"the {n.carrier} store": n.store_kwh for n in plant.networks}}
    return ", ".join(
        [*(asset.name for asset in plant.flexible), *(what for what, is_there in parts.items() if is_there)]
    )


def _battery_slips(site: Site) -> Iterator[str]:
    cap = site.grid.price_cap_per_kwh
    for keys in site.batteries:
        if cap and keys.wear_cost_per_kwh >= cap:
            yield f"{keys.name}: wear_cost_per_kwh is not below the price cap; is it in cents, or per MWh?"
        for key, kw in (("max_charge_kw", keys.max_charge_kw), ("max_discharge_kw", keys.max_discharge_kw)):
            hours = keys.capacity_kwh / kw
            if not _LIKELY_BATTERY_HOURS[0] <= hours <= _LIKELY_BATTERY_HOURS[1]:
                yield f"{keys.name}: capacity_kwh lasts {hours:.3g} hours at {key}; are they in kWh and kW?"
        if keys.round_trip_efficiency < _LEAST_LIKELY_ROUND_TRIP:
            lost = 1 - keys.round_trip_efficiency
            yield f"{keys.name}: round_trip_efficiency is the share that comes back, so {lost:.0%} is lost"
        if 0 < keys.reserve_kwh < min(1.0, _LEAST_LIKELY_RESERVE_SHARE * keys.capacity_kwh):
            yield f"{keys.name}: reserve_kwh is below 1 kWh; it is an amount, not a share"


def _own_slips(site: Site) -> Iterator[str]:
    for asset, keys in site.flexible:
        yield from (f"{keys.name}: {slip}" for slip in keys.slips())
        if asset.heat_kw(1.0) > 0 and asset.hourly_cost(1.0) >= site.heat.cost_per_kwh > 0:
            yield f"{keys.name}: cost_per_kwh is not below heat.cost_per_kwh, so it will hardly run"
        if asset.heat_kw(1.0) > 0 and not site.heat.cost_per_kwh:
            yield f"{keys.name}: heat.cost_per_kwh is 0, so its heat is worth nothing"
