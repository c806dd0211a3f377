"""One site with every kind of asset at once, in the tick loop, with a fault every few hours."""

import os
import random

import pytest

from controller.scheduling.policy import Policy
from controller.site.file import load_site
from controller.study.backtest import run_policy
from drivers.simulator.faults import parse_fault
from drivers.simulator.loads import generated
from tests.support.bench import Bench
from tests.support.sites import MONDAY, ROOT, generated_trace
from tests.support.soak_limits import LimitWatch

SITE = ROOT / "tests/data/every-kind.toml"
FAULTS = (
    *(f"{name}:{kind}" for name in ("digester", "chp", "battery", "absorber", "screw", "wood") for kind in ("tripped", "silent")),
    *(f"{point}:lost" for point in ("grid_kw", "heat_kw", "cold_kw", "cold_store_kwh", "gas_level", "tank_kwh")),
    *("digester:fails_to_start", "absorber:derated=60", "absorber:reboot", "screw:refuses_writes", "wood:thermostat"),
    *("heat-pump:tripped", "pv:reboot", "gas_level:stuck"),
)  # fmt: skip


class Generated(Bench):
    days = staticmethod(generated(load_site(SITE).plant))

    def _loads(self, time):
        return self.days(time)


@pytest.mark.long
@pytest.mark.parametrize("days", [int(os.environ.get("EVERY_KIND_DAYS", 2))])
async def test_it_breaks_no_limit_and_beats_todays_control(days):
    site, draw = Generated(load_site(SITE).changed(control={"tick_seconds": 60})), random.Random(1)
    plant, problems, begins = site.site.plant, [], range(7200, int(days * 86400), 6 * 3600)
    texts = [f"{draw.choice(FAULTS)}@{begin}-{begin + draw.randint(300, 3600)}" for begin in begins]
    site.inject("gas_level:coarse=80", "gas_level:wanders=100", *texts)
    site.plant.on_step.append(LimitWatch(plant, [parse_fault(t, plant, MONDAY) for t in texts], lambda _: False, problems).take)  # fmt: skip
    site.remember()
    unseen_kw = {}  # by month: a peak that is set while the grid meter is lost cannot be booked
    for _ in range(round(days * 2)):
        await site.run(12 * 3600)
        true, booked = site.books.bills[-1].stores, site.publisher.view.stores
        if true.month == booked.month:
            unseen_kw[true.month] = max(0, true.peak_kw - booked.peak_kw)
        site.restart()
        site.planner.learn(generated_trace(plant, 8, site.time - 8 * 86400).rows())
    cost, totals = sum(slot.cost for slot in site.books.bills), site.publisher.view.totals
    rule = run_policy(plant, Policy("level-led"), generated_trace(plant, days))
    dumped_kwh, wasted_kwh = site.kwh("dumped_kw"), site.kwh("wasted_cold_kw")
    print(f"cost {cost:.0f}, rule {rule.total_cost:.0f}, booked gain {totals.saving_over_rule:.0f}")
    print(
        f"dumped {dumped_kwh:.1f} kWh, wasted cold {wasted_kwh:.1f} kWh, past export {site.kwh('spilled_kw'):.1f} kWh"
    )
    assert not problems and not [event for event in site.store.events if "was refused" in event[3]]
    assert site.kwh("backup_gas_kw") == 0 and dumped_kwh + wasted_kwh < days
    unseen = plant.peak_charges[0].rate_per_kw * sum(unseen_kw.values())
    print(f"unseen peaks cost {unseen:.0f}")
    assert cost < rule.total_cost and totals.saving_over_rule - unseen < 1.03 * (rule.total_cost - cost) + 150
