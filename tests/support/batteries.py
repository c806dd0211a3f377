"""Batteries and a heater as raw registers, written out from their makers' lists with none of the product's code.

Each keeps what is written to it. `commanded_kw` is what its registers tell it to do, or None in its own mode.
`show` sets what it measures, and `lapse` ends external control as a restart of the device would.
"""

import struct

from tests.support.wire import RawDevice, model, sunspec


def words_of(code, value):
    data = struct.pack(f">{code}", value if code == "f" else round(value))
    return list(struct.unpack(f">{len(data) // 2}H", data))


class RawFlexible(RawDevice):
    """`blocks` maps a device number and a first address to its words. Writes to other addresses are refused."""

    profile, device_id, write_only = "", 1, ()

    def __init__(self, blocks):
        super().__init__()
        self.registers = {
            device: {first + n: word for first, words in own.items() for n, word in enumerate(words)}
            for device, own in blocks.items()
        }
        self.sent = []  # (device, address, words) of every write that arrived, whatever became of it
        self.failures = {}  # by place in `sent`: "refused", "lost", or "mute" for one carried out but not answered

    def answer(self, frame):
        device, (function, address, count) = frame[6], struct.unpack(">BHH", frame[7:12])
        registers = self.registers.get(device, {})
        self.spaces[3] = {at: word for at, word in registers.items() if at not in self.write_only}
        if function in (6, 16) and device not in self.silent:
            words = list(struct.unpack(f">{count}H", frame[13:])) if function == 16 else [count]
            written = dict(enumerate(words, address))
            failure = self.failures.get(len(self.sent)) if written.keys() <= registers.keys() else "refused"
            self.sent.append((device, address, words))
            if failure in (None, "mute"):
                registers.update(written)
            if failure:
                self.mischief.insert(0, lambda _: bytes([function | 0x80, 2]) if failure == "refused" else None)
        return super().answer(frame)

    def get(self, code, address, device=None):
        size, registers = struct.calcsize(code) // 2, self.registers[device or self.device_id]
        return struct.unpack(f">{code}", struct.pack(f">{size}H", *(registers[address + n] for n in range(size))))[0]

    def put(self, code, address, value, device=None):
        self.registers[device or self.device_id].update(enumerate(words_of(code, value), address))

    def keys(self, bus):
        """The keys that wire it in a site file."""
        return {"bus": bus, "device_id": self.device_id, "profile": self.profile}

    def drive(self, simulated):
        """Make a simulated battery or heater obey these registers, and show what it does. Call it at every tick."""
        kw = self.commanded_kw
        simulated.in_control, simulated.setpoint_kw = kw is not None, kw or 0.0
        report = simulated.poll()
        self.show(report.power_kw, report.charge_percent or 0.0)


class GenericBattery(RawFlexible):
    """It charges at 12.5 kW, and is 50% full."""

    profile = "generic-battery"

    def __init__(self):
        super().__init__({1: {0: [0] * 12 + [0xC148, 0, 0x4248, 0]}})

    @property
    def commanded_kw(self):
        return self.get("f", 2) if self.get("H", 0) == 1 else None

    def show(self, kw, percent):
        self.put("f", 12, kw)
        self.put("f", 14, percent)

    def lapse(self):
        self.put("H", 0, 0)


class GenericHeater(GenericBattery):
    """It draws 12.5 kW."""

    profile = "generic-heater"

    def __init__(self):
        RawFlexible.__init__(self, {1: {0: [0] * 12 + [0x4148, 0]}})


class SunSpec704(RawFlexible):
    """Models 701, 704 and 713 begin at 40070, 40225 and 40292. Powers are in tens of watts."""

    profile = "sunspec-704"

    def __init__(self):
        measured = model(701, 153, {10: [0xFB1E], 116: [1]})
        storage = model(713, 7, {4: [500], 8: [0xFFFF]})
        super().__init__({1: sunspec(40000, measured, model(704, 65, {55: [1]}), storage)})

    @property
    def commanded_kw(self):
        return self.get("i", 40249) / 100 if (self.get("H", 40247), self.get("H", 40248)) == (1, 1) else None

    def show(self, kw, percent):
        self.put("h", 40080, kw * 100)
        self.put("H", 40296, percent * 10)

    def lapse(self):
        self.put("H", 40247, 0)

    def time_out(self):
        """WSet and WSetEna take the values of WSetRvrt and WSetEnaRvrt."""
        self.put("i", 40249, self.get("i", 40251))
        self.put("H", 40247, self.get("H", 40255))


def dc_inputs(*modules):
    """Model 160, from the name and the watts of each module."""
    points = {8: [len(modules)]}
    for n, (name, watts) in enumerate(modules):
        points[10 + 20 * n] = [n + 1, *struct.unpack(">8H", name.encode().ljust(16, b"\0")), 0, 0, watts]
    return model(160, 8 + 20 * len(modules), points)


class SunSpec124(RawFlexible):
    """As on a Fronius GEN24, model 160 begins at 40253 and 124 at 40343. It is rated at 25 kW, and 100% is 10000."""

    profile = "sunspec-124"

    def __init__(self, *modules):
        modules = dc_inputs(*modules or [("MPPT 1", 3000), ("MPPT 2", 0), ("StCha 3", 12500), ("StDisCha 4", 0)])
        storage = model(124, 24, {2: [25000], 8: [5000], 12: [10000, 10000], 22: [0xFFFE], 25: [0xFFFE]})
        super().__init__({1: sunspec(40000, model(120, 181, {}), modules, storage)})

    @property
    def commanded_kw(self):
        """Only a closed window fixes the power, and it cannot charge from the grid unless that is allowed."""
        most, least = self.get("h", 40355), -self.get("h", 40356)
        if self.get("H", 40348) != 3 or least != most:
            return None
        return 25 * (most if self.get("H", 40360) else max(0, most)) / 10000

    def show(self, kw, percent):
        self.put("H", 40314, max(0, -kw) * 1000)
        self.put("H", 40334, max(0, kw) * 1000)
        self.put("H", 40351, percent * 100)

    def lapse(self):
        self.put("H", 40348, 0)


class Victron(RawFlexible):
    """Registers 12 to 14 are the AC input's phases, in tens of watts. 842 is at the DC side, with 8 kW of sun."""

    profile, device_id = "victron", 227

    def __init__(self):
        super().__init__({100: {842: [20500, 50], 2902: [2]}, 227: {12: [400, 420, 430], 96: [0] * 6}})

    @property
    def commanded_kw(self):
        return -sum(self.get("i", at) for at in (96, 98, 100)) / 1000 if self.get("H", 2902, 100) == 3 else None

    def show(self, kw, percent):
        third = round(-kw * 100 / 3)
        for address, tens in enumerate((third, third, -kw * 100 - 2 * third), 12):
            self.put("h", address, tens)
        self.put("H", 843, percent, 100)

    def lapse(self):
        """Its mode is a stored setting, so it only forgets the setpoint."""
        self.registers[227].update(dict.fromkeys(range(96, 102), 0))


class Sma(RawFlexible):
    profile, device_id, write_only = "sma", 3, range(40149, 40153)

    def __init__(self):
        super().__init__({3: {30845: [0, 50], 31393: [0, 12500, 0, 0], 40149: [0, 0, 0, 803]}})

    @property
    def commanded_kw(self):
        return self.get("i", 40149) / 1000 if self.get("I", 40151) == 802 else None

    def show(self, kw, percent):
        self.put("I", 31393, max(0, -kw) * 1000)
        self.put("I", 31395, max(0, kw) * 1000)
        self.put("I", 30845, percent)

    def lapse(self):
        self.put("I", 40151, 803)


class SunnyIsland(Sma):
    """Its converter can charge at 26 kW and discharge at 27 kW."""

    profile = "sma-sunny-island"

    def __init__(self):
        own = {30775: [0xFFFF, 0xCF2C], 30845: [0, 50], 40149: [0, 0, 0, 803], 40189: [0, 26000, 0, 27000]}
        RawFlexible.__init__(self, {3: own})

    def show(self, kw, percent):
        self.put("i", 30775, kw * 1000)
        self.put("I", 30845, percent)


class Tripower(Sma):
    """It has 8 kW of sun. 40149 sets its whole AC output, and outranks the battery's mode and limits."""

    profile, write_only = "sma-tripower-se", (*range(40149, 40153), 40236, 40237, *range(40793, 40803))

    def __init__(self):
        super().__init__()
        self.registers[3] |= {40236: 0, 40237: 2424} | dict.fromkeys(range(40793, 40803), 0)
        self.lapse()

    @property
    def commanded_kw(self):
        """A forced mode is taken to use all that its limit allows."""
        if (ac_kw := super().commanded_kw) is not None:
            return ac_kw - 8
        charge_kw, discharge_kw = self.get("I", 40795) / 1000, self.get("I", 40799) / 1000
        forced = {2289: -charge_kw, 2290: discharge_kw}
        return forced.get(self.get("I", 40236), None if charge_kw or discharge_kw else 0)

    def lapse(self):
        for address, value in {40151: 803, 40236: 2424, 40793: 0, 40795: 25000, 40797: 0, 40799: 25000}.items():
            self.put("I", address, value)


RAW_BATTERIES = {
    raw.profile: raw for raw in (GenericBattery, SunSpec704, SunSpec124, Victron, Sma, SunnyIsland, Tripower)
}
