"""Files that are refused say which options read them, and rows that are known to be false become gaps."""

import re
import shlex

import pytest

from controller.errors import InputError
from controller.site.file import load_site
from tests.support.importing import imported
from tests.support.sites import ROOT, shared

BILLS = "--heat two-bills.csv --timezone UTC --temperature"
SHAPES = [
    ("--demand blank-use-still-register.csv --demand-column 'Use kWh'", 24, "01-13T00", 840),
    ("--demand flagged-invalid.csv", 24, "01-13T00", 2400),
    ("--demand trend-zone-letters.csv", 24, "01-13T05", 2400),
    ("--demand missing-value-mark.csv --missing 65535", 24, "01-13T00", 2400),
    ("--demand influx-annotated.csv --demand-column _value --demand-unit kW", 24, "01-13T00", 2676),
    ("--demand autumn-start-in-old-time.csv --timezone America/Chicago --date-order mdy", 25, "11-02T05", 2200),
    ("--demand stray-row-in-skipped-hour.csv --timezone America/Chicago --until 2025-03-09", 24, "03-08T06", 2400),
    ("--demand mscons-clock-set-back.txt", 4, "01-12T23", 160),
    (
        "--price slot-numbers-cp932.csv --timezone Asia/Tokyo --price-column 3 --price-unit JPY/kWh",
        48,
        "01-12T15",
        1032,
    ),
    ("--price date-in-title.txt --timezone Europe/Madrid", 24, "01-12T23", 1.488),
    ("--price word-before-hours.csv --timezone Europe/Oslo", 24, "01-12T23", 26.76),
    (
        "--demand single-quoted-times.csv --timezone UTC --demand-column 3 --demand-unit kWh --demand-kind counter",
        24,
        "01-13T00",
        2400,
    ),
    ("--demand day-of-year.csv --timezone UTC", 1080, "01-01T00", 120420),
    ("--demand grafana-scaled-units.csv --timezone UTC", 24, "01-13T00", 24000),
    ("--price title-unit.csv --timezone UTC --price-column AA1", 24, "01-13T00", 1.488),
    ("--demand unit-in-a-column.csv", 24, "01-13T00", 2688),
    ("--demand energy-and-power.csv", 24, "01-13T00", 2208),
    (f"{BILLS} weather-compact-hours.txt", 1416, "01-01T00", 108000),
    (f"{BILLS} weather-with-station-list.zip", 1416, "01-01T00", 108000),
    (f"{BILLS} weather-report-kinds.csv --temperature-where KIND=R1", 1416, "01-01T00", 108000),
]


def following_advice(args):
    """Imports, and adds the first options that each refusal advises."""
    for _ in range(4):
        try:
            return imported(*args)
        except InputError as error:
            print(error)
            advice = re.split(r" or | \(the others", str(error).rpartition("; ")[2])[0]
            pairs = re.findall(r"(--[a-z-]+) ('[^ ].*?'(?= --|$)|\S+)", advice)
            args = [*args, *(word for option, value in pairs for word in (option, *shlex.split(value)))]
    return imported(*args)


@pytest.mark.parametrize(("args", "rows", "first", "total"), SHAPES, ids=[shape[0][:60] for shape in SHAPES])
def test_sample_downloads_give_their_values_with_the_options_advised(args, rows, first, total, monkeypatch):
    monkeypatch.chdir(shared("files/shapes/two-bills.csv").parent)
    columns, said = following_advice([*shlex.split(args), "--slot-minutes", "60"])
    times, values = list(columns.values())[:2]
    assert (len(times), times[0], sum(values)) == (rows, f"2025-{first}:00:00Z", pytest.approx(total))
    assert "--temperature" not in args or len(set(values)) > 5, said


@pytest.mark.parametrize(
    ("args", "warning"),
    [
        ("--demand missing-value-mark.csv", "--missing 65535"),
        ("--heat coarse-counter.csv --heat-kind counter", "too coarse"),
        ("price-per-mwh-as-kwh.csv", "80 to 127 per kWh"),
    ],
)
def test_sample_downloads_with_false_values_get_a_warning(args, warning, monkeypatch):
    monkeypatch.chdir(shared("files/shapes/two-bills.csv").parent)
    assert re.search(f"warning: .*{warning}", imported(*args.split(), "--slot-minutes", 60)[1])


def write(tmp_path, header, cell, rows=72, encoding="utf-8"):
    path = tmp_path / "meter.csv"
    lines = [f"2025-01-{13 + n // 24}T{n % 24:02}:00Z,{cell(n)}" for n in range(rows)]
    path.write_text("\n".join([header, *lines]), encoding=encoding)
    return path


def test_a_typical_year_is_refused_by_name(tmp_path):
    (path := tmp_path / "year.epw").write_text("LOCATION,Town\nDESIGN CONDITIONS,0\n2025,1,1,1,60,?,-2.0\n")
    with pytest.raises(InputError, match="an EPW file"):
        imported("--demand", path)


@pytest.mark.parametrize("fault", ["broken", "-5", "1,5", "7\n2025-01-15T12:00Z,8", "7\n2025-01-15 noon,8"])
def test_a_fault_counts_only_inside_the_span_asked_for(tmp_path, fault):
    path = write(tmp_path, "time,demand_kw", lambda n: fault if n == 60 else 100 + n % 7)
    with pytest.raises(InputError, match=r"line 6\d.* --[a-z]"):
        imported(path, "--since", "2025-01-14")
    assert len(imported(path, "--until", "2025-01-15")[0]["time"]) == 48


@pytest.mark.parametrize("cell", ["#DIV/0!", "#VALUE!", "#WERT!", "-999", "Err"])
def test_errors_and_marks_are_gaps(tmp_path, cell):
    path = write(tmp_path, "time,demand_kw", lambda n: cell if n == 30 else 100)
    assert following_advice([path])[0]["demand_kw"] == [100] * 72


def test_each_column_has_its_own_flag(tmp_path):
    header = "time,demand_kw,status,heat_kw,quality"
    columns, _ = imported(write(tmp_path, header, lambda n: "0,bad,70,ok" if n == 9 else "100,no fault,50,ok"))
    assert (columns["demand_kw"][9], columns["heat_kw"][9]) == (100, 70)


@pytest.mark.parametrize(("factor", "warns"), [(1, False), (4, True)])
def test_use_is_compared_with_the_register_beside_it(tmp_path, factor, warns):
    path = write(
        tmp_path, "Time,Register kWh,Use kWh", lambda n: f"{5000 + 40 * n + n % 2},{factor * (39 + n % 2 * 2)}"
    )
    assert ("the register 'Register kWh' rises" in imported("--demand", path, "--demand-column", "Use")[1]) == warns


def test_options_describe_a_table_that_is_not_recognised(tmp_path):
    lines = [f"{n % 24}|{100 + n}|{13 + n // 24}|Y25|2024-12-01" for n in range(48)]
    (path := tmp_path / "odd.txt").write_bytes(
        "\n".join(["x|1|2025-01-01", "", "時|電力 kW|日|年|発行", *lines]).encode("cp932")
    )
    told = "--header-row 3 --encoding cp932 --time-column 年 --time-column 日 --time-column 1 --demand-column 電力"
    columns, _ = imported("--demand", path, *told.split(), "--time-format", "Y%y %j %H", "--timezone", "utc")
    assert (columns["time"][0], columns["demand_kw"]) == ("2025-01-13T00:00:00Z", list(range(100, 148)))


@pytest.mark.parametrize(
    "option", ["--encoding nonsense", "--encoding hex", "--time-format %H", "--time-column 9", "--slot-column x"]
)
def test_a_wrong_description_is_named(tmp_path, option):
    with pytest.raises(InputError, match=option.split()[0][2:]):
        imported("--demand", write(tmp_path, "time,demand_kw", str), *option.split())


def test_a_meter_number_in_full_width_digits_is_the_same_meter(tmp_path):
    wide = "".join(chr(0xFF10 + int(digit)) for digit in "9900000001")
    path = write(tmp_path, "time,MPR,demand_kw", lambda n: f"{wide if n == 5 else 9900000001},{n * n % 11}")
    columns, _ = imported("--demand", path, "--demand-where", "MPR=9900000001")
    assert columns["demand_kw"] == [n * n % 11 for n in range(72)]


def test_end_stamps_are_known_in_a_foreign_offset(tmp_path):
    from datetime import datetime, timedelta

    first = datetime.fromisoformat("2025-06-15T17:00:00-05:00")
    lines = [f"{(first + timedelta(minutes=15 * (n + 1))).isoformat()},{100 + n // 4}" for n in range(96)]
    (path := tmp_path / "meter.csv").write_text("\n".join(["Stamp,Load kW", *lines]))
    columns, _ = imported("--demand", path, "--slot-minutes", 60)
    assert (columns["time"][0], columns["demand_kw"]) == ("2025-06-15T22:00:00Z", list(range(100, 124)))


def test_site_files_from_windows_are_read(tmp_path):
    text = (ROOT / "chasectl/sites/example.toml").read_text()
    text = re.sub(r'(?m)^timezone = ".*?"', 'timezone = "utc"', text) + "\n# Wärme in €\n"
    (path := tmp_path / "site.toml").write_bytes(text.encode("cp1252"))
    assert load_site(path).site.timezone == "UTC"
    path.write_text(text.replace("timezone = ", "timezone =\N{NO-BREAK SPACE}"))
    with pytest.raises(InputError, match="no-break space"):
        load_site(path)
