"""`commission` against the simulated plant, on a clock that the test moves."""

import json
import signal
import subprocess
import sys

import pytest

from controller.commissioning.run import commission
from controller.commissioning.session import Session
from controller.errors import InputError
from drivers.simulator.devices import SimulatedDevices
from tests.support.bench import NO_EXPORT, bench
from tests.support.sites import HEATER, MONDAY, UNIT

ENGINES = [
    UNIT
    | {"name": name, "count": 1, "capacity_kw": kw, "min_output_kw": kw / 2, "start_seconds": 5, "min_on_minutes": 60}
    for name, kw in (("large", 400), ("small", 200))
]
PV = {"name": "pv", "capacity_kw": 100}


def plant_with(*faults, engines=ENGINES, **tables):
    tables = {"generators": engines, "heaters": [HEATER], "inverters": [PV], "demand": 700} | tables
    site = bench(**tables)
    site.renewable = 80
    site.inject("large:kw_per_second=100", "small:kw_per_second=100", *faults)
    site.devices = SimulatedDevices(site.site, site.plant)
    return site


async def outcome_of(site, names=None, may_cut_run=True, interrupt_at=None):
    async def pause(seconds):
        site.clock.elapsed += seconds
        site.plant.advance_to(MONDAY + site.clock.elapsed)
        session.interruptions += site.clock.elapsed == interrupt_at

    session = Session(site.site, site.devices, site.clock, pause)
    site.plant.advance_to(MONDAY + 2)
    site.clock.elapsed = max(2, site.clock.elapsed)
    assets = [asset for asset in site.site.plant.assets if names is None or asset.name in names]
    outcome = await commission(session, assets, {}, ["large", "small"], may_cut_run, lambda _: None)
    await pause(2)
    return outcome


def failures(outcome):
    return [(finding.subject, finding.kind) for finding in outcome.findings if finding.is_failure]


def assert_as_found(site):
    assert not any(engine.run_command or engine.output_kw for engine in site.engines)
    assert not any(device.in_control for device in site.plant.flexible)


async def test_a_sound_site_passes_and_is_left_as_it_was_found():
    site = plant_with("large:watchdog=20")
    outcome = await outcome_of(site)
    assert outcome.agrees, outcome.findings
    large, small, battery, *_ = (trial.figures for trial in outcome.trials)
    assert (large["reached_capacity_kw"], large["watchdog_works"], small["watchdog_works"]) == (400, True, False)
    assert battery["timeout_works"] and battery["reached_max_charge_kw"] == battery["reached_max_discharge_kw"] == 100
    assert_as_found(site)


@pytest.mark.parametrize(
    ("faults", "found", "line"),
    [
        (["grid_kw:reversed"], ("inputs.demand", "sign"), "scale = -1"),
        (["grid_kw:scale=10"], ("inputs.demand", "scale"), "scale = 0.1"),
        (["grid_kw:scale=0.1"], ("inputs.demand", "scale"), "scale = 10"),
        (["grid_kw:late=20"], ("inputs.demand", "lag"), "lag_seconds = 25"),
        (["grid_kw:stuck"], ("inputs.demand", "not_seen"), None),
        (["battery:power_reversed"], ("battery", "sign"), "# multiply the scale of points.power_kw by -1"),
        (["small:power_scale=10"], ("small", "scale"), "# multiply the scale of points.output_kw by 0.1"),
        (["battery:power_scale=0.1"], ("battery", "scale"), "# multiply the scale of points.power_kw by 10"),
        (["large:derated=250"], ("large", "capacity"), "capacity_kw = 250"),
        (["large:starts_late=60"], ("large", "start_time"), "start_seconds = 65"),
        (["large:fails_to_start"], ("large", "not_tested"), None),
        (["large:kw_per_second=0.5"], ("large", "ramp"), "ramp_up_kw_per_hour = 1800"),
        (["battery:ignores_setpoint"], ("battery", "not_following"), None),
    ],
)
async def test_a_fault_is_found_and_only_its_culprit_is_named(faults, found, line):
    site = plant_with(*faults)
    outcome = await outcome_of(site)
    assert set(failures(outcome)) == {found}, outcome.findings
    assert line is None or line in outcome.findings[0].lines
    assert_as_found(site)


async def test_a_battery_that_does_the_opposite_is_named_and_not_the_meter():
    site = plant_with()
    write, read = site.devices.write, site.devices.read

    async def reversed_write(orders):
        return await write(
            [o._replace(setpoint_kw=-o.setpoint_kw) if getattr(o, "asset", 1) == 0 else o for o in orders]
        )

    async def reversed_read():
        seen = await read()
        return seen._replace(
            flexible={**seen.flexible, 0: seen.flexible[0]._replace(power_kw=-seen.flexible[0].power_kw)}
        )

    site.devices.write, site.devices.read = reversed_write, reversed_read
    assert failures(await outcome_of(site)) == [("battery", "sign")]


async def test_swapped_engines_are_named_together():
    site = plant_with()
    site.engines.reverse()
    first = (await outcome_of(site)).findings[0]
    assert first.kind == "swapped" and first.lines == ("# large", "device_id = 2", "# small", "device_id = 1")


async def test_a_watchdog_that_is_promised_must_work():
    site = plant_with(engines=[ENGINES[0] | {"watchdog_seconds": 30}, ENGINES[1]])
    command = site.plant.batteries[0].command
    site.plant.batteries[0].command = lambda time, control, _, kw: command(time, control, 0, kw)
    assert failures(await outcome_of(site)) == [("large", "watchdog"), ("battery", "timeout")]


async def test_it_keeps_the_export_limit_the_ramp_and_without_consent_the_minimum_run():
    engines = [ENGINES[0] | {"ramp_up_kw_per_hour": 3600, "ramp_down_kw_per_hour": 3600}, ENGINES[1]]
    site = plant_with(engines=engines, demand=380, grid=NO_EXPORT)
    outcome = await outcome_of(site, ["large"], may_cut_run=False)
    assert outcome.agrees and site.kwh("spilled_kw") == 0 and "capacity is unproven" in str(outcome.findings)
    writes = [entry for entry in site.log if entry.what == "setpoint" and entry.value]
    assert all(abs(b.value - a.value) <= b.time - a.time + 1.01 for a, b in zip(writes, writes[1:]))  # noqa: RUF007
    assert sum(sum(step.on_load_seconds) for step in site.steps) >= 3600


async def test_a_fall_of_the_load_under_an_export_limit_ends_the_step():
    site, exports_kw = plant_with(grid=NO_EXPORT, demand=560), []

    def fall(*_):
        site.demand = 380 if site.engines[0].output_kw > 390 else site.demand
        exports_kw.append(site.plant.flows.spilled_kw)

    site.plant.on_step.append(fall)
    assert failures(await outcome_of(site, ["large"])) == [("large", "limit")]
    assert 0 < sum(kw > 10 for kw in exports_kw) < 8
    assert_as_found(site)


async def test_a_trip_does_not_pass_for_a_timeout():
    site = plant_with("heater:tripped@20")
    outcome = await outcome_of(site, ["heater"])
    assert not outcome.agrees and "has tripped" in outcome.findings[0].message


async def test_a_reversed_meter_is_named_where_no_engine_may_start_to_prove_it():
    site = plant_with("grid_kw:reversed", grid=NO_EXPORT, batteries=[], heaters=[], inverters=[])
    assert failures(await outcome_of(site))[0] == ("inputs.demand", "sign") and not site.engines[0].starts


@pytest.mark.parametrize("second", range(8, 330, 23))
async def test_an_interruption_at_any_time_leaves_all_as_it_was_found(second):
    site = plant_with()
    outcome = await outcome_of(site, interrupt_at=second)
    assert outcome.ended_early and not outcome.agrees and site.clock.elapsed < second + 10
    assert_as_found(site)


async def test_a_running_unit_gets_its_setpoint_back_and_an_island_is_refused():
    site = plant_with(inputs={"islanded": {"source": "push"}})
    site.engines[0].command(MONDAY, True, 300)
    site.plant.advance_to(MONDAY + 30)
    site.clock.elapsed = 30
    assert (await outcome_of(site, ["large"])).agrees and site.engines[0].output_kw == 300
    site.inject("islanded:reads=1")
    with pytest.raises(InputError, match="islanded"):
        await outcome_of(site)


def test_the_command_asks_first_and_ctrl_c_stops_the_unit(tmp_path):
    def start(*args, **keys):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, "-m", "chasectl", *args], cwd=tmp_path, **pipes | keys)

    start("init").communicate()
    plant = start("simulate", "site.toml", "--modbus-port", "0", "--speed", "40")
    try:
        port = plant.stderr.readline().split("127.0.0.1:")[1].split(",")[0]
        asked = start("commission", "site.toml", "--simulated", port)
        assert "is started" in asked.communicate("n\n")[1] and asked.returncode == 2
        run = start("commission", "site.toml", "--simulated", port, "--yes", "--json")
        while ",running," not in plant.stdout.readline():
            pass
        run.send_signal(signal.SIGINT)
        shown = json.loads(run.communicate()[0])
        assert (
            run.returncode == 1
            and shown["ended_early"]
            and "ended early" in (tmp_path / "commissioning.html").read_text()
        )
    finally:
        plant.terminate()
    assert ",run,0" in plant.communicate()[0]
