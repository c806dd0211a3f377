"""What is valid in a site file, but is more often a slip than meant."""

from __future__ import annotations

from collections.abc import Iterator

from controller.scheduling.policy import Policy
from controller.site.file import Site

_MOST_LIKELY_TANK_LOSS = 0.1
_POOR_FIT_SHARE = 0.03


def likely_slips(site: Site, policy: Policy) -> Iterator[str]:
    cap, heat = site.grid.price_cap_per_kwh, site.heat
    if policy.never_starts(site.plant):
        yield "α is 0.5 or more, so chase-plus never starts a unit; chase usually gives a lower bill"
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
    if heat.tank_loss_per_hour > _MOST_LIKELY_TANK_LOSS:
        yield f"heat.tank_loss_per_hour is a share, so the tank loses {heat.tank_loss_per_hour:.0%} in an hour"
    if not heat.cost_per_kwh and any(unit.makes_heat for unit in site.plant.units):
        yield "heat.cost_per_kwh is 0, so the units' heat is worth nothing"
    units = {(keys.bus, device_id): (unit.name, keys.profile) for unit, keys, device_id in site.installed if keys.bus}
    for name, meter in site.inputs.declared().items():
        unit, profile = units.get((meter.bus or "", meter.device_id), ("", meter.profile))
        if profile != meter.profile:
            yield f"{unit} and inputs.{name} are both device {meter.device_id}, so commands would go to that meter"
