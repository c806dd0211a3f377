"""Units that do not do as they are told, judged by the plant's own log and by the API."""

import itertools

import pytest

from drivers.modbus.profile import SHIPPED
from tests.support.rig import CHEAP, DEAR

AT_THE_LOAD = {"demand": {"point": "demand_kw", "position": "load"}}
QUICK = {"tick_seconds": 5}


@pytest.fixture
def write_only(tmp_path):
    """The keys of a unit whose run command and setpoint cannot be read back."""
    lines = (SHIPPED / "generic.toml").read_text().splitlines()
    kept = [line for line in lines if not line.startswith(("run_command =", "setpoint_kw ="))]
    assert len(kept) == len(lines) - 2
    (tmp_path / "write-only.toml").write_text("\n".join(kept))
    return {"profile": str(tmp_path / "write-only.toml")}


@pytest.fixture(params=["read back", "not read back"])
def rig_of_either_kind(request, rig, write_only):
    async def start(*args, **keys):
        site = await rig(*args, **keys)
        if request.param == "not read back":
            site.edit_units(write_only)
            await site.restart()
        return site

    return start


def times_of(site, what, unit):
    return [entry.time for entry in site.log if (entry.what, entry.unit) == (what, unit)]


@pytest.mark.parametrize("force", [False, True], ids=["plain", "forced"])
async def test_a_refused_stop_raises_an_alarm_and_starves_the_units_watchdog(rig_of_either_kind, force):
    site = await rig_of_either_kind({"count": 2}, control=QUICK)
    await site.run(2)
    site.inject("chp-1:refuses_writes", "chp-1:watchdog=60", "chp-2:watchdog=60")
    await site.override("chp-1", "off", force=force)
    asked_at = site.plant.time
    await site.run(0.5)
    assert site.running == [True, True] and (await site.unit_status("chp-1"))["fault"] == "not_stopping"
    assert "does not stop" in (await site.shown_alarms())["unit_fault", "chp-1"]
    await site.run(1)
    assert site.engines[0].heartbeat_at <= asked_at + 5 and times_of(site, "watchdog", "chp-1")
    assert site.running == [False, True]
    assert {row["outcome"] for row in await site.listed("commands") if row["run"] is False} == {"refused"}


async def test_an_ignored_start_counts_once_and_fails_at_the_timeout_and_a_spare_runs(rig_of_either_kind):
    site = await rig_of_either_kind({"count": 2, "start_timeout_seconds": 90}, demand=80, control=QUICK)
    site.inject("chp-1:ignores_writes")
    await site.run(1.5)
    assert await site.shown_alarms() == {} and site.writes("chp-1") and not site.starts()
    await site.run(1.5)
    deaf = await site.unit_status("chp-1")
    assert (deaf["fault"], deaf["starts_last_24h"]) == ("failed_to_start", 1)
    assert set(await site.shown_alarms()) == {("unit_fault", "chp-1")}
    assert site.running == [False, True] and site.output_kw == pytest.approx(80, abs=2)
    assert (await site.status())["savings"]["starts"] == 1


async def test_an_ignored_stop_is_a_fault_by_the_timeout(rig_of_either_kind):
    site = await rig_of_either_kind({"count": 1, "stop_timeout_seconds": 180})
    await site.run(3)
    site.inject("chp:ignores_writes")
    await site.override("chp", "off")
    await site.run(3)
    assert await site.shown_alarms() == {}
    await site.run(1)
    assert (await site.unit_status("chp"))["fault"] == "not_stopping"
    assert set(await site.shown_alarms()) == {("unit_fault", "chp")}
    site.engines[0].ignores_writes = False
    await site.run(5)
    assert site.engines[0].phase == "stopped" and await site.shown_alarms() == {}


async def test_a_clamped_setpoint_is_one_fault_and_leaves_the_other_unit_alone(rig_of_either_kind):
    unit = {"count": 2, "capacity_kw": 300, "follow_timeout_seconds": 90}
    site = await rig_of_either_kind(unit, demand=700, control=QUICK)
    site.inject("chp-1:clamps=200")
    for _ in range(48):
        await site.tick()
        assert site.engines[1].heartbeat_at == site.plant.time
    assert await site.alarms_raised() == [
        ("chp-1", "chp-1 gives only 200 kW when it is told more; it may be derated"),
        ("chp-1", "chp-1 does not follow its setpoint"),
    ]
    assert (await site.unit_status("chp-1"))["fault"] == "not_following"
    assert site.engines[1].output_kw == 300 and {entry.value for entry in site.writes("chp-2")} == {1, 300}


@pytest.mark.parametrize(("tick", "deadband"), [(1, 1), (5, 1), (5, 0.1)])
async def test_a_unit_that_rounds_its_setpoints_ramps_smoothly(rig, tick, deadband):
    unit = {"count": 1, "ramp_down_kw_per_hour": 300, "deadband_kw": deadband}
    site = await rig(unit, demand=100, control={"tick_seconds": tick})
    site.inject("chp:rounds=1")
    await site.run(1.5)
    site.demand = 40
    outputs = [site.output_kw, *await site.watch(180)]
    assert outputs == pytest.approx([100 - 300 * n * tick / 3600 for n in range(len(outputs))], abs=3)
    assert all(0 <= before - after <= 2 for before, after in itertools.pairwise(outputs))
    assert await site.alarms_raised() == []


async def test_a_unit_whose_controller_reboots_follows_the_load_again(rig_of_either_kind):
    site = await rig_of_either_kind({"count": 1}, demand=90, control=QUICK)
    await site.run(2)
    site.inject("chp:reboot")
    site.demand = 50
    await site.run(2.5)
    assert site.output_kw == pytest.approx(50, abs=2) and site.engines[0].run_command
    assert len(site.starts()) == 1 and await site.alarms_raised() == []


async def test_a_forced_stop_reaches_a_unit_whose_controller_has_just_rebooted(rig_of_either_kind):
    site = await rig_of_either_kind({"count": 1, "min_on_minutes": 240}, control=QUICK)
    await site.run(2)
    site.inject("chp:reboot")
    await site.override("chp", "off", force=True)
    asked_at = site.plant.time
    await site.tick()
    assert [(entry.what, entry.value) for entry in site.writes(since=asked_at)] == [("run", 0), ("setpoint", 0)]
    await site.tick()
    assert site.output_kw == 0


async def test_a_forced_stop_is_sent_even_to_a_unit_that_looks_stopped(rig):
    site = await rig({"count": 1}, price=CHEAP)
    await site.run(2)
    assert site.writes() == []
    await site.override("chp", "off", force=True)
    await site.run(2)
    assert [(entry.what, entry.value) for entry in site.writes()] == [("run", 0), ("setpoint", 0)]


@pytest.mark.parametrize("tick", [5, 30, 120])
async def test_one_poll_of_zeros_stops_no_engine(rig_of_either_kind, tick):
    site = await rig_of_either_kind({"count": 1}, control={"tick_seconds": tick})
    await site.watch(max(120, 3 * tick))
    site.inject("chp:zero_polls=1")
    began = site.plant.time
    assert await site.watch(6 * tick) == [100] * 6 and site.engines[0].zero_polls == 0
    assert site.writes(since=began) == [] and await site.alarms_raised() == []


async def test_a_second_poll_confirms_a_real_trip(rig):
    site = await rig({"count": 1}, control=QUICK)
    await site.run(2)
    site.inject("chp:tripped")
    await site.watch(10)
    assert (await site.unit_status("chp"))["fault"] == "tripped" and not site.engines[0].run_command


@pytest.mark.parametrize("limit", ["heat", "export"])
async def test_a_unit_stuck_past_a_limit_is_stopped_within_its_minimum_run(rig, limit):
    tables = {"heat": {"can_dump": False}} if limit == "heat" else {"grid": {"export_limit_kw": 0}}
    site = await rig({"count": 1, "min_on_minutes": 240, "min_output_kw": 20}, control=QUICK, **tables)
    await site.run(2)
    assert site.output_kw > 95
    site.inject("chp:ignores_setpoint")
    site.heat, site.demand = (75, 150) if limit == "heat" else (150, 50)
    await site.run(1.5)
    assert site.output_kw == 0 and (await site.unit_status("chp"))["fault"] == "not_following"
    assert 0 < (site.dumped_kwh() if limit == "heat" else site.exported_kwh()) < 2
    assert "gave_way" in await site.event_kinds()


@pytest.mark.parametrize("inputs", [AT_THE_LOAD, None], ids=["metered at the load", "metered at the grid"])
async def test_a_unit_that_falls_silent_as_it_cranks_counts_against_the_export_limit(rig, inputs):
    site = await rig({"count": 2, "capacity_kw": 250}, inputs, demand=250, grid={"export_limit_kw": 0})
    await site.run(1)
    assert [engine.phase for engine in site.engines] == ["starting", "stopped"]
    site.inject("chp-1:silent")
    await site.run(5)
    assert (await site.unit_status("chp-1"))["fault"] == "unreachable" and site.engines[0].output_kw > 240
    assert site.exported_kwh(above_kw=1) == 0


@pytest.mark.parametrize("inputs", [AT_THE_LOAD, None], ids=["metered at the load", "metered at the grid"])
async def test_the_time_in_which_a_unit_is_unreachable_is_unmeasured(rig, inputs):
    site = await rig({"count": 1}, inputs, control={"tick_seconds": 100})
    await site.run(5)
    site.inject("chp:silent", "chp:tripped")
    await site.watch(400)
    before = (await site.status())["savings"]
    await site.watch(700)
    status = await site.status()
    assert status["savings"] == before and before["measured_hours"] > 0
    assert status["flows_quality"] == "estimated" and status["flows"]["generation_kw"] == 0
    assert status["flows"]["demand_kw"] == pytest.approx(150, abs=1)


@pytest.mark.parametrize("inputs", [AT_THE_LOAD, None], ids=["metered at the load", "metered at the grid"])
async def test_a_unit_that_stops_as_its_link_dies_does_not_inflate_the_booked_demand(rig, inputs):
    site = await rig({"count": 1}, inputs)
    await site.run(12)
    site.inject("chp:silent", "chp:tripped")
    await site.run(4)
    assert [slot["demand_kw"] for slot in await site.listed("slots")] == pytest.approx([150], abs=2)


async def test_a_unit_whose_commands_cannot_be_read_back_is_run_across_a_restart(rig, write_only):
    site = await rig({"count": 1, "min_on_minutes": 20, "startup_cost": 0.5}, demand=80)
    site.edit_units(write_only)
    await site.restart()
    await site.run(5)
    await site.restart(down_minutes=1)
    assert await site.watch(300) == pytest.approx([80] * 10, abs=1)
    site.demand = 60
    await site.run(2)
    assert site.output_kw == pytest.approx(60, abs=1)
    site.price = CHEAP
    await site.run(35)
    assert site.engines[0].phase == "stopped"
    site.price = DEAR
    await site.run(20)
    assert [entry.value for entry in site.writes() if entry.what == "run"] == [1, 0, 1]
    assert await site.alarms_raised() == [] and site.broken_limits() == []
