"""Heat from a flow and two temperatures, and from a heat meter's coarse counter."""

import pytest

from controller.errors import InputError
from controller.runtime.readings.flow_heat import FlowHeat
from controller.runtime.readings.signals import Signal
from controller.site.inputs import FLOW, HEAT_PARTS, RETURN, SUPPLY
from tests.support.sites import make_site

BROKER = {"host": "127.0.0.1"}
HEAT = {
    "source": "flow",
    "position": "load",
    "flow": {"source": "mqtt", "topic": "flow", "units": "m3/h"},
    "supply_temperature": {"source": "mqtt", "topic": "supply"},
    "return_temperature": {"source": "mqtt", "topic": "return"},
}


def meter(**keys):
    site = make_site(mqtt=BROKER, inputs={"heat": HEAT | keys})
    parts = {name: Signal(name, site.signals[name], site) for name in HEAT_PARTS}
    heat = FlowHeat(site.inputs.heat, parts, site)

    def take(now, *values):
        for part, value in zip(parts.values(), values):
            part.offer(value, now)
        heat.work_out(now)
        return heat.value(now)

    return heat, take


@pytest.mark.parametrize(
    ("keys", "values", "kw"),
    [
        ({}, (10, 80, 60), 10 / 3600 * 983.2 * 4.190 * 20),
        ({}, (10, 35, 25), 10 / 3600 * 997.0 * 4.180 * 10),
        ({"flow_sensor": "supply"}, (10, 130, 70), 10 / 3600 * 934.8 * (546.4 - 293.1)),
        ({"glycol_factor": 0.9}, (10, 80, 60), 206.0),
        ({"flow": HEAT["flow"] | {"units": "l/s"}}, (1, 80, 60), 82.4),
        ({"supply_temperature": HEAT["supply_temperature"] | {"units": "F"}}, (10, 176, 60), 228.9),
        ({}, (10, 59, 60), 0),
        ({}, (0, 20, 60), 0),
        ({}, (-0.01, 20, 60), 0),
    ],
)
def test_the_heat_agrees_with_the_steam_tables(keys, values, kw):
    assert meter(**keys)[1](0, *values) == pytest.approx(kw, rel=0.003)


@pytest.mark.parametrize(
    ("values", "cause"),
    [((10, 60, 80), "may be swapped"), ((-10, 80, 60), "fitted backwards"), ((-10, 60, 80), "fitted backwards")],
)
def test_swapped_and_reversed_sensors_are_named_once_it_lasts(values, cause):
    heat, take = meter()
    assert take(0, 10, 80, 60) == take(20, *values) > 0
    assert take(40, *values) is None and cause in heat.why_missing(None)


def test_one_part_does_not_confirm_another_parts_jump():
    heat, take = meter()
    take(0, 10, 80, 60)
    assert take(5, 1) < 30 and take(10, 1, 80) < 30 and heat.readings == 1
    assert take(15, 1, 80, 60) < 30 and heat.readings == 2


async def test_parts_from_modbus_and_mqtt_give_the_loop_its_heat_until_one_is_missing(rig):
    rig = await rig()
    flow = {"bus": "simulator", "device_id": 247, "profile": "generic-meter", "point": "heat_kw", "units": "l/min"}
    supply = HEAT["supply_temperature"] | {"units": "F"}
    inputs = rig.site.inputs.model_dump(exclude_unset=True)
    inputs["heat"] = HEAT | {"flow": flow, "supply_temperature": supply}
    rig.site = rig.site.changed(mqtt=BROKER, inputs=inputs)
    await rig.restart()
    rig.commands.push_readings({SUPPLY: 176, RETURN: 60}, None, "mqtt")
    await rig.run(1)
    rig.control.save()
    await rig.restart()
    await rig.run(1)
    shown = {each["name"]: each["value"] for each in (await rig.status())["inputs"]}
    assert (shown["heat"], shown[FLOW], shown[SUPPLY]) == pytest.approx((206, 9, 80), rel=0.003)
    rig.commands.push_readings({SUPPLY: 176}, None, "mqtt")
    await rig.run(4)
    assert (await rig.shown_alarms())["stale_input", "heat"] == f"heat: it cannot be worked out without {RETURN}"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"flow": None}, "needs the tables flow, supply_temperature and return_temperature"),
        ({"flow": {"source": "mqtt", "topic": "flow"}}, "heat.flow needs units, one of m3/h"),
        ({"flow": HEAT["flow"] | {"units": "kW"}}, "not a unit of volume flow"),
        ({"flow": HEAT["flow"] | {"unit": "l/s"}}, "did you mean units"),
        ({"supply_temperature": {"source": "push"}}, "cannot be pushed"),
        ({"supply_temperature": HEAT["return_temperature"]}, "the same sensor"),
        ({"source": "push"}, 'takes no flow; that is for source "flow"'),
        ({"glycol_factor": 30}, "glycol_factor"),
    ],
)
def test_a_slip_in_the_site_file_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        meter(**keys)


def test_a_counter_in_steps_of_ten_kwh_gives_its_rate():
    keys = {"source": "bacnet", "device": "bms", "object": "analog-input:1", "counter": True, "max": 500}
    site = make_site(bacnet={"bms": BROKER | {"instance": 1}}, inputs={"heat": keys | {"position": "load"}})
    heat = Signal("heat", site.signals["heat"], site)
    for second in range(0, 1800, 5):
        heat.offer(50_000 + 200 * second / 3600 // 10 * 10, second)
    assert heat.value(1800) == pytest.approx(200, rel=0.05)
