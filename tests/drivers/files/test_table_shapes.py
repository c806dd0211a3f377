"""The shapes that meter and billing tables come in, with made-up values."""

import re
import shlex
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from controller.errors import InputError
from tests.support.importing import imported
from tests.support.sites import shared

LONDON, BERLIN = ("--timezone", "Europe/London"), ("--timezone", "Europe/Berlin")
IN_UTC, KW = ("--timezone", "UTC"), ("--demand-unit", "kW")


@pytest.fixture
def saved(tmp_path):
    def save(*lines, name="data.csv"):
        text = "".join((line if isinstance(line, str) else ",".join(map(str, line))) + "\n" for line in lines)
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return save


def series(*args):
    """The first slot and the values of an import that needed no gap filled."""
    columns, said = imported(*args)
    assert "gap" not in said
    times, values, *_ = columns.values()
    return times[0][:16], pytest.approx(values)


def clock(minutes):
    return f"{minutes // 60:02}:{minutes % 60:02}"


def steps(first, count, minutes=60):
    return [datetime.fromisoformat(first) + timedelta(minutes=minutes * n) for n in range(count)]


def wavy(count):
    return [10 + n * 7 % 13 for n in range(count)]


def advice_in(args, choice=0):
    """The options of one of a refusal's pieces of advice, split as a shell would split them."""
    with pytest.raises(InputError) as refusal:
        imported(*args)
    option = r"--[a-z-]+ (?:'[^']*'|[^\s,;]+)"
    return shlex.split(re.findall(rf"{option}(?: {option})*", str(refusal.value))[choice])


SHARED_SHAPES = [
    ("months-pasted.csv", "demand", "--timezone UTC", 48, "2025-01-31T00:00", 7752),
    ("hour-utc.csv", "price", "--price-unit EUR/MWh --timezone Europe/Copenhagen", 24, "2025-06-15T22:00", 1.488),
    ("local-and-utc.csv", "heat", "", 48, "2025-06-16T07:00", 10728),
    ("end-stamps-offset.csv", "demand", "--demand-unit W", 24, "2025-06-15T22:00", 2676),
    ("reading-and-use.csv", "demand", "--demand-unit kWh", 24, "2025-06-15T22:00", 2064),
    ("day-rows-total.csv", "demand", "--timezone UTC", 72, "2025-01-13T00:00", 4824),
    ("day-rows-times.csv", "demand", "--demand-unit kWh --timezone UTC", 72, "2025-01-13T00:00", 4824),
    ("bills-read-date.csv", "heat", "--heat-column Usage --timezone America/New_York", 2160, "2025-04-14T04:00", 12240),
    ("bills-inclusive.csv", "heat", "--timezone America/New_York", 2160, "2025-04-14T04:00", 12240),
    ("hour-ranges.csv", "price", "--price-column AA1 --price-unit EUR/MWh --timezone Europe/Stockholm", 48, "2025-01-12T23:00", 2.016),
    ("daily-blocks.csv", "demand", "--timezone America/Los_Angeles", 48, "2025-01-13T08:00", 2400),
    ("spring-padded.csv", "demand", "--demand-unit kW --timezone Europe/Berlin", 23, "2025-03-29T23:00", 1840),
    ("two-resolutions.csv", "demand", "--demand-column 5 --demand-unit kWh --timezone America/Chicago", 24, "2025-01-13T06:00", 960),
    ("two-resolutions.csv", "demand", "--demand-column 2 --timezone America/Chicago", 24, "2025-01-13T06:00", 960),
    ("two-meters.csv", "demand", "--timezone UTC --demand-where MPR=9900000000001", 24, "2025-01-13T00:00", 960),
    ("units-row.csv", None, "", 24, "2025-01-13T00:00", 12000),
]  # fmt: skip


@pytest.mark.parametrize(
    ("name", "role", "options", "rows", "first", "total"), SHARED_SHAPES, ids=lambda v: str(v)[:24]
)
def test_reference_shapes(name, role, options, rows, first, total):
    file = [f"--{role}"] * bool(role) + [shared(f"files/shapes/{name}")]
    times, values, *_ = imported(*file, *options.split(), "--slot-minutes", 60)[0].values()
    assert (len(times), times[0][:16], sum(values)) == (rows, first, pytest.approx(total))


DAY_COLUMNS = {
    "starts": (48, lambda n: clock(30 * n)),
    "ends": (48, lambda n: clock(30 * n + 30)),
    "ends at 0:00": (48, lambda n: f"{(n + 1) // 2 % 24}:{(n + 1) % 2 * 30:02}"),
    "ends at 23:59": (48, lambda n: clock(min(30 * n + 30, 1439)) + ":00"),
    "ranges": (96, lambda n: f"{clock(15 * n)} - {clock((15 * n + 15) % 1440)}"),
    "am and pm": (24, lambda n: f"{n % 12 or 12} {'AP'[n // 12]}M"),
    "digits": (48, lambda n: "H" + clock(30 * n + 30).replace(":", "")),
    "HH01": (48, lambda n: f"HH{n + 1:02}"),
    "Period 1": (48, lambda n: f"Period {n + 1}"),
    "bare": (96, lambda n: n + 1),
    "from 0": (24, lambda n: f"Hour {n}"),
    "hour ranges": (24, lambda n: f"{n}-{n + 1}"),
    "quarters": (96, lambda n: f"Hour {n // 4 + 1} Q{n % 4 + 1}"),
}


@pytest.mark.parametrize("style", DAY_COLUMNS)
def test_a_day_in_each_row_has_the_unit_of_its_total(saved, style):
    count, name = DAY_COLUMNS[style]
    values = wavy(2 * count)
    days = [(14, values[count:]), (13, values[:count])]
    path = saved(
        ["MPAN", "Date", "Total kWh", *(cell for n in range(count) for cell in (name(n), "Type")), "Peak time"],
        *([1234567890123, f"{day}/01/2025", sum(own), *(f"{v},A" for v in own), "17:30"] for day, own in days),
    )
    assert series("--demand", path, *LONDON) == ("2025-01-13T00:00", [value * count / 24 for value in values])


def test_day_rows_with_several_quantities_meters_or_no_header(saved):
    names = [f"{unit}_{n}" for unit in ("kVArh", "kWh") for n in range(1, 25)]
    rows = [[meter, "2025-01-13", *[1] * 24, *(v * meter for v in wavy(24))] for meter in (1, 2)]
    path = saved(["Meter", "Day", *names], *rows)
    assert series("--demand", path, *IN_UTC, "--demand-where", "Meter=1") == ("2025-01-13T00:00", wavy(24))
    assert advice_in(("--demand", path, *IN_UTC)) == ["--demand-where", "Meter=1"]
    assert series("--demand", saved(["2025-01-13", *wavy(48)]), *IN_UTC, *KW) == ("2025-01-13T00:00", wavy(48))


def test_numbered_columns_in_any_order_but_none_missing(saved):
    columns = sorted((f"HH{n}", value) for n, value in enumerate(wavy(48), 1))
    path = saved(*zip(*columns, ("Date", "2025-01-13")))
    assert series("--demand", path, *IN_UTC, *KW) == ("2025-01-13T00:00", wavy(48))
    with pytest.raises(InputError, match="do not cover a whole day"):
        imported("--demand", saved(*zip(*columns[:-1], ("Date", "2025-01-13"))), *IN_UTC, *KW)


def test_numbered_meters_are_not_hours(saved):
    path = saved(["Date", *(f"Meter {n} kWh" for n in range(1, 25))], *([f"2025-01-1{d}", *[24] * 24] for d in (3, 4)))
    assert series("--demand", path, *IN_UTC, *advice_in(("--demand", path, *IN_UTC)))[1] == [1] * 48


def test_a_day_in_each_column(saved):
    values = wavy(48)
    rows = ([clock(60 * n + 60), values[n], values[24 + n]] for n in range(24))
    path = saved("Meter,4711", "Time,13/01/2025,14/01/2025", *rows)
    assert series("--demand", path, *IN_UTC, *KW) == ("2025-01-13T00:00", values)


def test_a_gas_day(saved):
    path = saved(["Gas day", *(f"{(n + 6) % 24}:00 kWh" for n in range(24))], ["2025-01-13", *wavy(24)])
    args = ("--heat", path, *IN_UTC)
    assert series(*args, *advice_in(args, 0)) == ("2025-01-13T06:00", wavy(24))
    assert series(*args, *advice_in(args, 1)) == ("2025-01-13T05:00", wavy(24))


def test_two_resolutions_in_one_table_or_in_two(saved):
    quarters = [f"2025-01-13 {clock(15 * n)}" for n in range(16)]
    in_one = [[stamp, 1, "-" if n % 4 else 4] for n, stamp in enumerate(quarters)]
    in_two = [[stamp, 1, *([quarters[4 * n], 4] if n < 4 else ["", ""])] for n, stamp in enumerate(quarters)]
    for header, rows in (("Time,fine kWh,coarse kWh", in_one), ("Time,fine kWh,Time,coarse kWh", in_two)):
        for column in ("fine", "coarse"):
            options = ("--demand-column", column, "--slot-minutes", 60)
            assert series("--demand", saved(header, *rows), *IN_UTC, *options) == ("2025-01-13T00:00", [4] * 4)


def test_day_rows_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Date", *(time(n // 2, n % 2 * 30) for n in range(1, 48)), timedelta(days=1)])
    book.active.append([datetime.fromisoformat("2025-01-13"), *wavy(48)])
    book.save(tmp_path / "a.xlsx")
    assert series("--demand", tmp_path / "a.xlsx", *IN_UTC, *KW) == ("2025-01-13T00:00", wavy(48))


@pytest.mark.parametrize(("first", "length"), [("2025-03-29T00:00", 46), ("2025-10-24T23:00", 50)])
@pytest.mark.parametrize("form", ["blanks", "zeros", "ragged", "one period in each row"])
def test_days_of_46_and_50_periods(saved, form, first, length):
    values = wavy(96 + length)
    dates = [f"{datetime.fromisoformat(first) + timedelta(days=n, hours=1):%Y-%m-%d}" for n in range(3)]
    days = list(zip(dates, (values[:48], values[48:-48], values[-48:])))
    if form == "ragged":
        lines = [["Date", *(clock(30 * n) for n in range(48)), "Total"], *([d, *own, 999] for d, own in days)]
    elif form == "one period in each row":
        lines = ["SettlementDate,SettlementPeriod,Load", *([d, n, v] for d, own in days for n, v in enumerate(own, 1))]
    else:
        padding = "" if form == "blanks" else 0
        lines = [
            ["Date", *(f"HH{n}" for n in range(1, 51))],
            *([d, *own, *[padding] * (50 - len(own))] for d, own in days),
        ]
    assert series("--demand", saved(*lines), *LONDON, *KW) == (first, values)


def test_day_rows_by_the_clock_with_the_hour_that_comes_twice(saved):
    header = ["Day", "Hour 1", "Hour 2", "Hour 3A", "Hour 3B", *(f"Hour {n}" for n in range(4, 25))]
    values = wavy(49)
    autumn = saved(header, ["2025-10-25", *values[:3], "", *values[3:24]], ["2025-10-26", *values[24:]])
    assert series("--demand", autumn, *BERLIN, *KW) == ("2025-10-24T22:00", values)
    spring = saved(header, ["2025-03-30", *values[:2], "", "", *values[2:23]])
    assert series("--demand", spring, *BERLIN, *KW) == ("2025-03-29T23:00", values[:23])


@pytest.mark.parametrize(("day", "first", "count"), [("03-30", "03-29T23", 23), ("10-26", "10-25T22", 25)])
def test_hours_that_are_counted_from_midnight(saved, day, first, count):
    path = saved("Date,Hour Ending,kW", *([f"2025-{day}", n, value] for n, value in enumerate(wavy(count), 1)))
    assert series("--demand", path, *BERLIN) == (f"2025-{first}:00", wavy(count))


def test_day_rows_that_ignore_clock_changes(saved):
    header = ["Date", *(f"kW {n}" for n in range(1, 49))]
    args = ("--demand", saved(header, ["2025-03-30", *wavy(48)]), *LONDON)
    assert series(*args, *advice_in(args)) == ("2025-03-30T00:00", wavy(48))
    said = imported("--demand", saved(header, ["2025-10-26", *wavy(48)]), *LONDON)[1]
    assert re.search("warning: the hour that comes twice .* --demand-timezone UTC\n", said)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("HourUTC,HourDK", "{utc:%Y-%m-%d %H:%M},{local:%Y-%m-%d %H:%M}"),
        ("local,utctime", "{local:%Y-%m-%d %H:%M},{utc:%Y-%m-%d %H:%M}"),
        ("Date,Hour,Stamp", "{local:%Y-%m-%d,%H},{utc:%Y-%m-%dT%H:%MZ}"),
        ("Date,Time,Updated UTC", "{local:%Y-%m-%d,%H:%M},{end:%Y-%m-%d %H:%M}"),
        ("Local end,UTC end", "{local:%Y-%m-%d %H:%M},{end:%Y-%m-%d %H:%M}"),
        ("INTERVALENDTIME_GMT,INTERVALSTARTTIME_GMT", "{end:%Y-%m-%d %H:%M},{utc:%Y-%m-%d %H:%M}"),
        ("Date,Time,UTC date,UTC time", "{local:%Y-%m-%d,%H:%M},{utc:%Y-%m-%d,%H:%M}"),
        ("All times are UTC\nTime", "{utc:%Y-%m-%d %H:%M}"),
        ("Date,Hour,Minute", "{local:%Y-%m-%d,%H,%M}"),
        ("Time,Time zone", "{utc:%Y-%m-%d %H:%M},UTC"),
        ("Date,Period Start,Period End", "{local:%Y-%m-%d},{utc:%Y-%m-%d %H:%MZ},{end:%Y-%m-%d %H:%MZ}"),
        ("Date,Hours", "{local:%Y-%m-%d,%H} - {local_end:%H}"),
        ("Period", "{local:%Y-%m-%d %H}-{local_end:%H}"),
        ("IntervalEnd", "{local_end:%Y-%m-%dT%H:%M%z}"),
    ],
    ids=lambda text: text[:20],
)
def test_the_best_column_tells_the_time(saved, header, row):
    zone, hour = ZoneInfo("Europe/Berlin"), timedelta(hours=1)
    lines = [
        row.format(utc=t, end=t + hour, local=t.astimezone(zone), local_end=(t + hour).astimezone(zone)) + f",{value}"
        for t, value in zip(steps("2025-10-25T20:00Z", 9), wavy(9))
    ]
    assert series("--demand", saved(f"{header},kW", *lines), *BERLIN) == ("2025-10-25T20:00", wavy(9))


def test_end_stamps_are_seen_by_whole_days_or_by_a_meter_reading(saved):
    ends, values = steps("2025-06-16T00:30+02:00", 48, 30), wavy(48)
    for stamps in (ends, [end.astimezone(UTC) for end in ends]):
        path = saved("time,kW", *([stamp.isoformat(), value] for stamp, value in zip(stamps, values)))
        assert series("--demand", path, *BERLIN) == ("2025-06-15T22:00", values)
    path = saved("time,kW", *([end.isoformat(), value] for end, value in zip(ends, ["", *values[1:]])))
    assert series("--demand", path) == ("2025-06-15T22:30", values[1:])
    rows = [[end.isoformat(), 500 + sum(values[: n + 1]), values[n]] for n, end in enumerate(ends)][4:20]
    path = saved("When,Reading (kWh),Used (kWh)", *rows[::-1])
    assert series("--heat", path) == ("2025-06-16T00:00", [2 * value for value in values[4:20]])


def test_stamps_that_may_be_ends_are_warned_of(saved):
    path = saved("Time,kW", *(f"{t:%Y-%m-%d %H:%M},1" for t in steps("2025-01-13T01:00", 30)))
    assert "if they mark interval ends, give --demand-stamps end" in imported("--demand", path, *IN_UTC)[1]


@pytest.mark.parametrize("units", [",-,-,kwh,", "UTC,[kW],kW,EUR/kWh,°C", "-,,kW,,%", "Unit,kW,kW,-,m/s"])
def test_a_row_of_units_never_replaces_the_header(saved, units):
    rows = (f"2025-01-13T0{n}:00Z,5,3,0.1,9" for n in range(2))
    columns = imported(saved("time,demand_kw,heat_kw,price_per_kwh,outside", units, *rows))[0]
    assert list(columns.values())[1:] == [[5, 5], [3, 3], [0.1, 0.1]]


def test_a_padded_spring_hour(saved):
    def day(*values):
        return saved("Time,kW", *([f"2025-03-30 {n:02}:00", value] for n, value in enumerate(values)))

    assert series("--demand", day(5, 6, 0, 7, 8), *BERLIN) == ("2025-03-29T23:00", [5, 6, 7, 8])
    at_night = ("--demand", day(0, 0, 0, 0, 8), *BERLIN)
    assert series(*at_night, *advice_in(at_night)) == ("2025-03-29T23:00", [0, 0, 0, 0, 8])


def test_a_padded_spring_hour_with_end_stamps_and_a_repeated_autumn_hour(saved):
    spring = [[f"2025-03-30 {clock(30 * n)}", 0 if n in (5, 6) else 7] for n in range(1, 9)]
    autumn = [[f"2025-10-26 {clock(30 * n)}", 7] for n in (4, 5, 6, 5, 6, 7)]
    path = saved("Time to,kW", *spring, *autumn)
    assert series("--demand", path, *BERLIN, "--until", "2025-04-01") == ("2025-03-29T23:00", [7] * 6)


@pytest.mark.parametrize(
    "between",
    [["Total,99", "", "Meter,4711", "TIME,KW"], ["February 2025"], ["Month,February", "Time,kW"], ["2025-02-01,"], ["Time,kW", ",-"]],
    ids=lambda lines: lines[0],
)  # fmt: skip
def test_months_pasted_under_each_other(saved, between):
    rows = [[f"{t:%Y-%m-%d %H:%M}", value] for t, value in zip(steps("2025-01-31T21:00", 6), wavy(6))]
    path = saved("January 2025", "Meter,4711", "Time,kW", *rows[:3], *between, *rows[3:])
    assert series("--demand", path, *IN_UTC) == ("2025-01-31T21:00", wavy(6))


def test_blocks_with_other_headers_are_read_by_their_names(saved):
    def block(day, header, cells):
        return [f"Data for {day}", header, *(f"2025-01-{day} {hour}:00,{cells}" for hour in ("00", "12"))]

    ways = [
        (f"Energy {way} time,Usage {way} (kilowatt-hours)", kwh) for way, kwh in (("Delivered", 24), ("Received", 12))
    ]
    path = saved(*(line for day in (13, 14) for way in ways for line in block(day, *way)))
    assert series("--demand", path, *IN_UTC)[1] == [2] * 48
    assert series("--renewable", path, *IN_UTC, "--renewable-column", "Received")[1] == [1] * 48
    swapped = saved(*block(13, "Time,Load kW,Heat kW", "1,2"), *block(14, "Time,Heat kW,Load kW", "2,1"))
    assert series("--demand", swapped, *IN_UTC)[1] == [1] * 48


BILLS = {  # Each covers 31, 28 and 31 days, at 10, 5 and 2 kW.
    "read dates and days": ("01-15", "Read Date,Days,Gas kWh", "4/15/2025,31,{2}", "3/15/2025,28,{1}", "2/15/2025,31,{0}"),
    "days tell the side": ("01-15", "Date,Billing days,kWh", "2025-02-15,31,{0}", "2025-03-15,28,{1}", "2025-04-15,31,{2}"),
    "read dates alone": ("01-15", "ReadDate,kWh", "2025-01-15,99", "2025-02-15,{0}", "2025-03-15,{1}", "2025-04-15,{2}"),
    "read on the first": ("01-01", "Read date,kWh", "2025-01-01,", "2025-02-01,{0}", "2025-03-01,{1}", "2025-04-01,{2}"),
    "last day included": ("01-15", "Bill date,From,To,kWh", "20.02.2025,15.01.2025,14.02.2025,{0}", "20.03.2025,15.02.2025,14.03.2025,{1}", "20.04.2025,15.03.2025,14.04.2025,{2}"),
    "last day shared": ("01-15", "EndDate,StartDate,kWh", "2025-02-15,2025-01-15,{0}", "2025-03-15,2025-02-15,{1}", "2025-04-15,2025-03-15,{2}"),
    "ranges": ("01-15", "Period,kWh", "15 Jan 2025 - 14 Feb 2025,{0}", "15 Feb 2025 - 14 Mar 2025,{1}", "15 Mar 2025 - 14 Apr 2025,{2}"),
    "two readings": ("01-15", "Read date,Previous read date,kWh", "2025-02-15,2025-01-15,{0}", "2025-03-15,2025-02-15,{1}", "2025-04-15,2025-03-15,{2}"),
    "month names": ("01-01", "Month,kWh", "Jan 2025,{0}", "Feb 2025,{1}", "Mar 2025,{2}"),
    "month numbers": ("01-01", "Month,kWh", "2025-01,{0}", "2025-02,{1}", "2025-03,{2}"),
    "month ends": ("01-01", "Date,kWh", "2025-01-31,{0}", "2025-02-28,{1}", "2025-03-31,{2}"),
}  # fmt: skip


@pytest.mark.parametrize("kind", BILLS)
def test_bills_are_booked_to_the_days_that_they_cover(saved, kind):
    first, *lines = BILLS[kind]
    columns, said = imported("--heat", saved(*(line.format(7440, 3360, 1488) for line in lines)), *IN_UTC)
    assert columns["time"][0] == f"2025-{first}T00:00:00Z" and "warning: heat is flat" in said
    assert columns["heat_kw"] == [10] * 744 + [5] * 672 + [2] * 744


def hourly(header, *cells):
    return [header, *(f"2025-01-13T{n:02}:00Z,{cell}" for n, cell in enumerate(cells) if cell is not None)]


TWO_METERS = [
    "Time,Site name,Read type,Load kW,Heat kW",
    *(f"2025-01-13T0{n}:00Z,Mill & {site},{kind},{kw},9" for site, kw in (("Sons", 1), ("Wharf", 2)) for n, kind in enumerate("AE")),
]  # fmt: skip
REFUSALS = {  # the file, the arguments before it, which piece of advice is taken, and the first series
    "a value with spaces": (TWO_METERS, "--demand", 0, [1, 1]),
    "a whole trace": (TWO_METERS, "", 0, [1, 1]),
    "a value that is not there": (TWO_METERS, "--demand-where Site=Mil --demand", 0, [1, 1]),
    "a numeric id": (["MPRN,Time,ReadType,kW", "71,2025-01-13T00:00Z,A,1", "71,2025-01-13T01:00Z,E,1", "72,2025-01-13T00:00Z,E,2", "72,2025-01-13T01:00Z,A,2"], "--demand", 0, [1, 1]),
    "columns of one name": (hourly("t,Use kW,Use kW", "1,2", "1,2"), "--demand", 1, [2, 2]),
    "a column that is not there": (hourly("t,Main (kW)", 1, 2), "--demand-column x --demand", 0, [1, 2]),
    "an unclear column": (hourly("t,demand_kw,haet_kw", "1,2", "1,2"), "", 0, [1, 1]),
    "no known column": (hourly("t,value", 1, 2), "--demand-unit kW", 0, [1, 2]),
    "no unit": (hourly("t,value", 1, 2), "--demand", 0, [1, 2]),
    "a unit in a title": (hourly("Unit,W\nt,value", 1000, 2000), "--demand", 0, [1, 2]),
    "two units": (hourly("t,load_kw\n,MW", 1, 2), "--demand", 1, [1000, 2000]),
    "a volume": (hourly("t,Gas (m³)", 1, 2), "--heat", 0, [11, 22]),
    "a reversed sign": (hourly("t,kW", -1, -2), "--demand-scale 2 --demand", 0, [2, 4]),
    "meter readings": (["Date,Reading kWh", "2025-01-13T00:00Z,70", "2025-01-13T01:00Z,72"], "--demand", 0, [2]),
    "a counter": (hourly("t,kWh", 1, 3, 6, 7), "--demand", 0, [2, 3, 1]),
    "no zone": (["t,kW", "2025-01-13 00:00,1", "2025-01-13 01:00,2"], "--demand", 1, [1, 2]),
    "no year": (["t,kW", "01/13 00:00Z,1", "01/13 01:00Z,2"], "--demand", 0, [1, 2]),
    "gaps, cut": (hourly("t,kW", 1, *[None] * 4, 2, 3, 2, *[None] * 5, 1), "--demand", 0, [2, 3, 2]),
    "gaps, filled": (hourly("t,kW", 1, 1, *[None] * 4, 1, 1, *[None] * 5, 1), "--demand", 1, [1] * 14),
    "starts or ends": (["t,kW", *(f"{t.isoformat()},1" for t in steps("2025-01-13T01:00+01:00", 24))], "--demand", 0, [1] * 24),
    "the dates of bills": (["Date,kWh", "2025-01-15,9", "2025-02-15,744", "2025-03-15,672"], "--timezone UTC --heat", 0, [1] * 1416),
}  # fmt: skip


@pytest.mark.parametrize("case", REFUSALS)
def test_advice_works_as_pasted(saved, case):
    lines, before, choice, expected = REFUSALS[case]
    args = [*before.split(), saved(*lines)]
    advice = advice_in(args, choice)
    if advice[0] in args:  # The advice takes the place of the option that was wrong.
        del args[args.index(advice[0]) : args.index(advice[0]) + 2]
    assert list(imported(*args, *advice)[0].values())[1] == pytest.approx(expected)


def test_the_gaps_of_all_series_are_named_at_once(saved):
    demand = saved(*hourly("t,kW", 1, 1, *[None] * 4, *[1] * 9), name="demand.csv")
    heat = saved(*hourly("t,kW", *[1] * 8, *[None] * 5, 1, 1), name="heat.csv")
    with pytest.raises(InputError, match=r"(?s)demand has no data for 4 h.*heat has no data for 5 h.*hours 5"):
        imported("--demand", demand, "--heat", heat)


def test_a_choice_that_drops_most_of_a_file_is_warned_of(saved):
    long = saved(*hourly("t,Flag,kW", *["A,1"] * 3, *["E,1"] * 7), name="long.csv")
    short = saved(*hourly("t,kW", 1, 1))
    assert "warning" not in imported("--demand", long, "--since", "2025-01-13T02:00")[1]
    for options, warning in (
        (("--since", "2025-01-13T08:00"), "only 2 h of the 10 h of demand are used, since --since"),
        (("--heat", short), "only 2 h of the 10 h of demand are used, since the rest lies outside"),
        (("--demand-where", "Flag=A"), "Flag=A keeps only 3 of the file's 10 rows"),
    ):
        assert f"warning: {warning}" in imported("--demand", long, *options)[1]


@pytest.mark.parametrize(
    ("encoding", "separator", "case", "date"),
    [("utf-16", "\t", str.upper, "%d-%b-%y"), ("cp1252", ";", str.lower, "%d.%m.%Y"), ("utf-8-sig", "|", str.title, "%m/%d/%Y 00:00")],
)  # fmt: skip
def test_day_rows_and_bills_however_they_are_saved(tmp_path, encoding, separator, case, date):
    def read(*rows):
        lines = (separator.join(f"{c:{date}}" if isinstance(c, datetime) else str(c) for c in row) for row in rows)
        (tmp_path / "a.csv").write_bytes(case("\r\n".join(lines)).encode(encoding))
        return series("--heat", tmp_path / "a.csv", *IN_UTC)

    first, second = steps("2025-01-13", 2, 10 * 1440)
    header = ["Zähler", "Date", *(f"kWh HH{n}" for n in range(1, 25))]
    assert read(header, [7, first, *wavy(24)]) == ("2025-01-13T00:00", wavy(24))
    bills = read(["Read Date", "Days", "kWh"], [first, 10, 240], [second, 10, 480])
    assert bills == ("2025-01-03T00:00", [1] * 240 + [2] * 240)


@pytest.mark.parametrize("first_hour", [0, 1, 0.0])
def test_the_year_month_and_day_may_each_have_a_column(saved, first_hour):
    rows = [(day, 2, 2025, hour + first_hour, 100 + hour) for day in (3, 4) for hour in range(24)]
    path = saved("Site 7", "Day,Month,YEAR,Hour,Load (kW)", *rows)
    assert series("--demand", path, *IN_UTC) == ("2025-02-03T00:00", [100 + hour for hour in range(24)] * 2)
