"""BACnet inputs, read from a real bacpypes3 device on loopback."""

import asyncio
import math
import socket
import subprocess
import sys

import pytest
from bacpypes3.apdu import ReadPropertyMultipleRequest, ReadPropertyRequest
from bacpypes3.basetypes import EngineeringUnits, Scale
from bacpypes3.local.binary import BinaryInputObject
from bacpypes3.local.object import Object
from bacpypes3.object import AccumulatorObject

from chasectl.probing import show_devices, show_objects
from chasectl.wording import describe_inputs
from controller.errors import InputError
from controller.runtime.clock import SteppedClock
from controller.site.inputs import InputKeys
from controller.site.measures import MEASURES
from drivers.bacnet.messages import NEWER_UNITS, BacnetError, Unreadable
from drivers.bacnet.meters import BacnetMeters
from drivers.bacnet.points import point_from, properties_of, reading_of
from drivers.devices import WithBacnet, devices_of
from drivers.modbus.devices import ModbusDevices
from drivers.simulator.rewire import for_closed_loop, rewired
from tests.support.bacnet import Building, analog
from tests.support.processes import environment, eventually, service
from tests.support.sites import MONDAY, make_site

HEAT = {"source": "bacnet", "device": "bms", "object": "analog-input:1", "position": "load"}
SOMEWHERE = {"host": "127.0.0.1", "instance": 1}


def read_from(name, **keys):
    return {"source": "bacnet", "device": "bms", "object": name} | keys


def site_of(keys, **inputs):
    return make_site(bacnet={"bms": keys}, inputs=inputs or {"heat": HEAT})


@pytest.fixture
async def building():
    started = []

    def start(*objects, **keys):
        started.append(Building(*objects, **keys))
        return started[-1]

    yield start
    for each in started:
        await each.stop()


@pytest.fixture
async def meters():
    opened = []

    def start(site, patience_seconds=30):
        clock = SteppedClock(MONDAY)
        opened.append(BacnetMeters(site, clock, patience_seconds))
        return opened[-1], clock

    yield start
    for each in opened:
        await each.close()


async def test_a_unit_s_own_meters_are_converted_whether_they_give_a_rate_or_a_count(building, meters):
    device = building(analog(1, 0.125, "megawatts"), analog(2, 7.5, "megawattHours"))
    heat, fuel = read_from("analog-input:1"), read_from("analog-input:2", counter=True, max=1000)
    inputs = {"heat_of": {"chp-1": heat}, "fuel_of": {"chp-1": fuel}}
    reader, _ = meters(make_site(bacnet={"bms": device.keys}, inputs=inputs, fuel={"reference_price_per_kwh": 0.04}))
    assert await reader.read() == ({"heat_of.chp-1": 125, "fuel_of.chp-1": 7500}, {})


async def test_a_slot_runs_on_bacnet_heat_and_falls_safe_when_the_device_is_silent(rig, building):
    device = building(analog(1, 0.4, "megawatts"))
    rig = await rig(price=0.11, demand=100, control={"hold_seconds": 30})  # only the heat makes it pay
    rig.heat = 0  # the simulator's own heat meter must play no part
    inputs = rig.site.inputs.model_dump(exclude_unset=True) | {"heat": HEAT}
    rig.site = rig.site.changed(bacnet={"bms": device.keys | {"timeout_seconds": 0.2}}, inputs=inputs)
    await rig.restart()
    reader = BacnetMeters(rig.site, rig.clock, patience_seconds=30)
    rig.loop.devices = WithBacnet(rig.devices, reader)

    async def units_on():
        return sum(unit["on"] for unit in (await rig.status())["units"])

    await rig.run(20)
    assert (await rig.listed("decisions"))[-1]["inputs"]["heat_kw"] == pytest.approx(400)
    assert (await units_on(), any(rig.running), rig.alarms) == (1, True, set())
    device.silent = True
    await rig.run(6)
    alarms = await rig.shown_alarms()
    assert alarms["stale_input", "heat"] == f"heat: no answer from 127.0.0.1:{device.port}"
    assert ("failsafe", None) in alarms and await units_on() == 0 and not any(rig.running)
    device.silent = False
    for _ in range(4):
        await reader.settle()
        await rig.tick()
    assert rig.alarms == set()
    assert {type(each) for each in device.requests} == {ReadPropertyRequest, ReadPropertyMultipleRequest}
    await reader.close()


async def test_the_service_process_reads_bacnet_in_shadow_mode_and_falls_safe(building, tmp_path):
    device, path = building(analog(1, 250, "kilowatts"), analog(2, 90, "kilowatts")), tmp_path / "site.toml"
    path.write_text(f"""
        site = {{ name = "test" }}
        grid = {{ price_cap_per_kwh = 0.4 }}
        heat = {{ cost_per_kwh = 0.04 }}
        tariff = {{ price_per_kwh = 0.3 }}
        control = {{ tick_seconds = 0.1, hold_seconds = 0 }}
        generators = [{{ name = "chp", capacity_kw = 100, startup_cost = 1, running_cost_per_hour = 2, energy_cost_per_kwh = 0.1, heat_ratio = 1.5 }}]
        bacnet.bms = {{ host = "127.0.0.1", port = {device.port}, instance = 1001 }}
        inputs.heat = {{ source = "bacnet", device = "bms", object = "analog-input:1", position = "load", max_age_seconds = 0.5 }}
        inputs.demand = {{ source = "bacnet", device = "bms", object = "analog-input:2", position = "load" }}
    """)

    def watch():
        with service(tmp_path, "run", path, "--shadow", "--data-dir", tmp_path / "data") as (_, client):

            def status():
                return client.get("/api/v1/status").json()

            eventually(lambda: {each["name"]: each["value"] for each in status()["inputs"]}["heat"] == 250)
            eventually(lambda: status()["mode"] == "normal")
            device.silent = True
            return eventually(lambda: (now := status())["mode"] == "failsafe" and now)

    assert ("stale_input", "heat") in [(a["kind"], a["subject"]) for a in (await asyncio.to_thread(watch))["alarms"]]


def judged(name="heat", keys=None, kind="analog-input", **given):
    """The reading of an object that has these properties and no others."""
    given = {key.replace("_", "-"): value for key, value in ({"present_value": 1.0} | given).items()}
    values = {key: given.get(key.name, Unreadable("unknown-property")) for key in properties_of(f"{kind}:1")}
    return reading_of(point_from(f"{kind}:1", values), name, InputKeys(**read_from(f"{kind}:1", **keys or {})))


@pytest.mark.parametrize(
    ("name", "keys", "value", "units", "expected"),
    [
        ("heat", {}, 1500, "watts", 1.5),
        ("heat", {}, 341_214, "btus-per-hour", 100),
        ("heat", {}, 1000, "kilo-btus-per-hour", 293.071),
        ("heat", {}, 10, "tons-refrigeration", 35.1685),
        ("heat", {"units": "GJ/h"}, 0.36, "no-units", 100),
        ("heat", {"counter": True, "units": "GJ"}, 3.6, "47808", 1000),
        ("heat", {"counter": True}, 1, "therms", 29.3071),
        ("demand", {"scale": -1, "units": "MW"}, -0.2, "megawatts", 200),
        ("tank", {}, 360, "megajoules", 100),
        ("price", {"units": "per-MWh"}, -80, "currency1", -0.08),
        ("tank_temperatures[1]", {"scale": 0.1}, 1760, "degrees-fahrenheit", 80),
        ("heat.supply_temperature", {}, 353.15, "degrees-kelvin", 80),
        ("heat.flow", {}, 100, "us-gallons-per-minute", 22.7125),
        ("heat.flow", {}, 2, "liters-per-second", 7.2),
        ("islanded", {}, 1, "no-units", 1),
    ],
)
def test_units_are_converted(name, keys, value, units, expected):
    assert judged(name, keys, present_value=float(value), units=units) == pytest.approx(expected, rel=1e-5)


def test_every_bacnet_unit_has_its_standard_name():
    names = [measure.bacnet_name for measure in MEASURES.values() if measure.bacnet_name]
    names = [name for name in names if name not in NEWER_UNITS.values()]
    assert [str(EngineeringUnits(int(EngineeringUnits(name)))) for name in names] == names


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"units": "degrees-celsius"}, "is in degrees-celsius, which is not a known unit of power"),
        ({"units": "tons"}, "is in tons, which is not"),
        ({"units": "kilowatt-hours"}, "set counter = true"),
        ({"units": "no-units"}, "has no units; set this input's units to one of W, kW"),
        ({"units": "watts", "keys": {"units": "kW"}}, "is in watts, but the site file says kW"),
        ({"units": Unreadable("device-busy"), "keys": {"units": "kW"}}, "units of .* device-busy"),
        ({"status_flags": [0, 1, 0, 0]}, "flagged: fault"),
        ({"status_flags": [0, 0, 1, 0]}, "flagged: overridden"),
        ({"status_flags": [0, 0, 0, 1]}, "flagged: out-of-service"),
        ({"status_flags": Unreadable("device-busy")}, "unreadable status flags"),
        ({"out_of_service": 1.0}, "flagged: out-of-service"),
        ({"reliability": "open-loop"}, "flagged: reliability open-loop"),
        ({"present_value": math.inf}, "not a number"),
        ({"present_value": "12"}, "not a number"),
        ({"kind": "accumulator"}, "without the accumulator's scale"),
    ],
)
def test_a_doubtful_point_is_missing_with_its_cause(given, cause):
    with pytest.raises(BacnetError, match=cause):
        judged(**{"units": "kilowatts"} | given)


def test_an_alarm_and_an_overridden_value_are_still_readings():
    assert judged(kind="analog-value", units="kilowatts", status_flags=[1, 0, 1, 0]) == 1


class Accumulator(Object, AccumulatorObject):
    pass


@pytest.mark.parametrize("how", [{}, {"multiple": "reject"}, {"multiple": "ignore"}, {"routed": True}], ids=str)
async def test_each_point_of_a_device_stands_alone(building, meters, how):
    counter = Accumulator(
        objectIdentifier="accumulator,1",
        objectName="solar",
        presentValue=1234,
        scale=Scale(integerScale=-2),
        units="megawatt-hours",
    )
    device = building(
        analog(1, 150_000, "watts"),
        analog(2, 70, "kilowatts", reliability="shorted-loop"),
        analog(3, math.nan, "currency1"),
        BinaryInputObject(objectIdentifier="binary-input,4", objectName="island", presentValue="active"),
        counter,
        **how,
    )
    site = site_of(
        device.keys | {"timeout_seconds": 0.2},
        heat=HEAT,
        demand=read_from("analog-input:2", position="load"),
        price=read_from("analog-input,3", units="per-kWh"),
        islanded=read_from("binary-input:4"),
        renewable=read_from("accumulator:1", counter=True, max=100),
        generation_cap=read_from("analog-value:9"),
    )
    readings, errors = await meters(site)[0].read()
    assert readings == pytest.approx({"heat": 150, "islanded": 1, "renewable": 12_340})
    assert errors == {
        "demand": "analog-input:2 is flagged: fault, reliability shorted-loop",
        "price": "the value of analog-input:3 is not a number",
        "generation_cap": "asked for analog-value:9, the device answers unknown-object",
    }


async def test_a_rebooted_device_is_read_again_and_another_in_its_place_is_not(building, meters):
    device = building(analog(1, 100, "kilowatts"))
    reader, _ = meters(site_of(device.keys))
    assert await reader.read() == ({"heat": 100}, {})
    await device.stop()
    device = building(analog(1, 0.5, "megawatts"), port=device.port, multiple="reject")
    assert await reader.read() == ({"heat": 500}, {})
    await device.stop()
    building(analog(1, 7, "kilowatts"), port=device.port, instance=77)
    assert await reader.read() == ({}, {"heat": f"the device at 127.0.0.1:{device.port} is not instance 1001 but 77"})


async def test_the_check_of_the_instance_can_be_turned_off(building, meters):
    device = building(analog(1, 7, "kilowatts"), instance=77)
    keys = device.keys | {"check_instance": False, "timeout_seconds": 0.2}
    reader, _ = meters(site_of(keys))
    assert await reader.read() == ({"heat": 7}, {})
    (request,) = device.requests
    assert [str(each.objectIdentifier[0]) for each in request.listOfReadAccessSpecs] == ["analog-input"]
    unused = make_site(bacnet={"bms": keys})
    assert await show_devices(unused)
    device.silent = True
    assert not await show_devices(unused)
    assert await reader.read() == ({}, {"heat": f"no answer from 127.0.0.1:{device.port}"})


@pytest.mark.parametrize(
    ("number", "keys", "expected"),
    [(47856, {}, 2637.64), (47867, {"units": "MJ/h"}, 2.5), (47925, {"counter": True, "max": 100}, 2500)],
)
async def test_units_that_are_newer_than_the_library_are_converted(building, meters, number, keys, expected):
    device = building(analog(1, 9, EngineeringUnits(number)))
    reader, _ = meters(site_of(device.keys, heat=HEAT | keys))
    assert await reader.read() == ({"heat": pytest.approx(expected, rel=1e-5)}, {})


@pytest.mark.parametrize(
    ("position", "seconds", "expected"),
    [
        ("load", 20, ({"heat": 100}, {})),
        ("load", 40, ({}, {"heat": "the device is slow, so its reading is 40 s old"})),
        (
            "boiler",
            20,
            ({}, {"heat": "the device is slow, so its reading is 20 s old, which is more than lag_seconds"}),
        ),
    ],
)
async def test_a_slow_device_is_not_waited_for_and_an_old_answer_is_dropped(
    building, meters, position, seconds, expected
):
    device = building(analog(1, 100, "kilowatts"))
    reader, clock = meters(site_of(device.keys, heat=HEAT | {"position": position}), patience_seconds=0)
    device.released.clear()
    assert await reader.read() == await reader.read() == ({}, {"heat": "the answer is late"})
    device.released.set()
    await reader.settle()
    device.released.clear()
    clock.elapsed += seconds
    assert await reader.read() == expected
    assert (await reader.read())[0] == {}


async def test_only_the_answer_to_the_request_is_taken_and_no_request_is_served(meters):
    """The device here is written byte by byte."""
    events = asyncio.get_running_loop()

    def framed(body, header="0100"):
        data = bytes.fromhex(header + body)
        return b"\x81\x0a" + (len(data) + 4).to_bytes(2) + data

    with socket.socket(type=socket.SOCK_DGRAM) as device, socket.socket(type=socket.SOCK_DGRAM) as other:
        for each in device, other:
            each.bind(("127.0.0.1", 0))
            each.setblocking(False)
        reader, _ = meters(site_of({"host": "127.0.0.1", "port": device.getsockname()[1], "instance": 1001}))
        reading = asyncio.create_task(reader.read())
        asked, us = await events.sock_recvfrom(device, 1500)
        assert asked == framed(f"0005{asked[8]:02x}0c 0c020003e9 194b", "0104")
        identity = "0c 0c020003e9 194b 3e c4020003e9 3f"
        other.sendto(framed(f"30{asked[8]:02x}{identity}"), us)
        for datagram in (
            b"",
            framed("30"),
            framed("1008"),  # Who-Is, to us alone
            framed(f"0005{asked[8]:02x}0f 0c00800001 1955 3e 4442c80000 3f", "0104"),  # WriteProperty
            framed(f"30{asked[8] ^ 1:02x}{identity}"),  # for another request
            framed(f"30{asked[8]:02x}{identity}", "0108 07d1 01 05"),  # from a device behind it
            framed(f"60{asked[8]:02x}09"),  # a reject, which is its answer
        ):
            device.sendto(datagram, us)
        readings, errors = await reading
        assert not readings and errors["heat"].endswith("answers unrecognized-service")
        with pytest.raises(BlockingIOError):
            device.recv(1500)


async def test_probe_shows_inputs_and_the_heat_from_them(building, capsys):
    supply = analog(2, 176, "degrees-fahrenheit")
    device = building(analog(1, 10, "cubic-meters-per-hour"), supply, analog(3, 60, "degrees-celsius"))
    parts = ("flow", "supply_temperature", "return_temperature")
    heat = {part: read_from(f"analog-input:{n}") for n, part in enumerate(parts, 1)}
    site = site_of(device.keys, heat={"source": "flow", "position": "load"} | heat)
    assert describe_inputs(site)[1].startswith("heat.flow: analog-input:1 of BACnet device 1001 at 127.0.0.1:")
    assert await show_devices(site)
    shown = capsys.readouterr().out
    assert "176 degrees-fahrenheit\n    = 80 °C" in shown and shown.endswith("= 228.9 kW\n")
    supply.outOfService = True
    assert not await show_devices(site)
    assert "FAILED: analog-input:2 is flagged: out-of-service" in capsys.readouterr().out


async def test_probe_lists_a_device_that_cannot_segment_and_keeps_its_text_harmless(building, capsys):
    odd = analog(1, 21.5, "degrees-celsius", "Vorlauf\x1b[2J\nKüche\u202e", outOfService=True)
    others = (analog(n, n, "kilowatts") for n in range(2, 15))
    device = building(odd, *others, segmentationSupported="no-segmentation", largest_answer=60)
    assert await show_objects(site_of(device.keys), "bms")
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert len(lines) == 16 and lines[-1] == 'analog-input:14 "point 14" 14 kilowatts'
    assert lines[2] == r'analog-input:1 "Vorlauf\x1b[2J\nKüche\u202e" 21.5 degrees-celsius <- out-of-service'
    with pytest.raises(InputError, match=r"no table \[bacnet.plant\], only bms"):
        await show_objects(site_of(device.keys), "plant")


def test_a_simulated_site_has_no_bacnet_device():
    site = site_of(SOMEWHERE)
    assert isinstance(devices_of(site, SteppedClock(0), True), WithBacnet)
    for simulated in rewired(site, 5020), for_closed_loop(site):
        assert not simulated.bacnet and isinstance(devices_of(simulated, SteppedClock(0), True), ModbusDevices)


def test_bacpypes3_is_not_loaded_with_the_drivers():
    code = "import sys, chasectl.probing, drivers.devices; sys.exit('bacpypes3' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], env=environment()).returncode == 0


@pytest.mark.parametrize(
    ("device", "inputs", "message"),
    [
        ({"host": "255.255.255.255"}, {}, "not the address of one device"),
        ({"host": "127.0.0.1:47808"}, {}, "the port has its own key"),
        ({"network": 5}, {}, "network and mac go together"),
        ({"network": 5, "mac": 255}, {}, "mac is a number from 0 to 254"),
        ({"network": 5, "mac": "12"}, {}, "without quotes"),
        ({}, {"heat": HEAT | {"device": "other"}}, r"no table \[bacnet.other\]"),
        ({}, {"heat": HEAT | {"object": "AI1"}}, 'such as "analog-input:3"'),
        ({}, {"heat": HEAT | {"object": "binary-input:1"}}, "only on or off"),
        ({}, {"heat": HEAT | {"units": "kWh"}}, "not a unit of power.*counter = true"),
        ({}, {"heat": HEAT | {"counter": True}}, "needs max"),
        ({}, {"heat": {"object": "analog-input:1", "position": "load"}}, 'that is for source "bacnet"'),
        ({}, {"islanded": read_from("multi-state-value:1")}, "not a type that can be read"),
        ({}, {"price": read_from("analog-value:1")}, "price needs units"),
    ],
)
def test_a_slip_in_the_site_file_is_named(device, inputs, message):
    with pytest.raises(InputError, match=message):
        site_of(SOMEWHERE | device, **inputs)
