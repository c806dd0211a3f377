import zipfile
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.errors import InputError
from drivers.files.opening import rows as row_reading
from drivers.files.tables import table
from drivers.files.traces import read_trace
from tests.support.importing import imported
from tests.support.processes import chasectl
from tests.support.sites import ROOT, make_site

BERLIN, HOUR = ZoneInfo("Europe/Berlin"), timedelta(hours=1)
ZONE = ("--timezone", "Europe/Berlin")
VALUES = [1000.5 + (n * 37) % 11 * 100 for n in range(72)]


def hours(first):
    return [(datetime.fromisoformat(first) + n * HOUR).astimezone(BERLIN) for n in range(72)]


def later(time):
    return (time.astimezone(UTC) + HOUR).astimezone(BERLIN)


def utc(times):
    return [f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}" for time in times]


@pytest.fixture
def saved(tmp_path):
    def save(lines, encoding="utf-8", end="\n", name="data.csv"):
        (tmp_path / name).write_bytes((lines if isinstance(lines, str) else end.join([*lines, ""])).encode(encoding))
        return tmp_path / name

    return save


SPELLINGS = {
    "iso with offset": ("Time", lambda t: t.isoformat()),
    "iso, lower case": ("TIME", lambda t: f"{t.astimezone(UTC):%Y-%m-%dt%H:%M:%S.000z}"),
    "local": ("Time", lambda t: f"{t:%Y-%m-%d %H:%M}"),
    "dotted": ("Zeit", lambda t: f"{t:%d.%m.%y %H:%M} Uhr"),
    "american": ("Time", lambda t: f"{t.month}/{t.day}/{t.year} {t:%I:%M:%S %p}"),
    "british": ("Time", lambda t: f"{t:%d/%m/%Y %H:%M}"),
    "month names": ("Time", lambda t: f"{t:%a %d-%b-%Y %H:%M}".upper()),
    "spelt out": ("Time", lambda t: f"{t:%B} {t.day}, {t:%Y %I %p}"),
    "zone names": ("Time", lambda t: f"{t:%Y/%m/%d %H:%M %Z}"),
    "compact": ("Time", lambda t: f"{t:%Y%m%d%H%M}"),
    "unix": ("Timestamp", lambda t: f"{t.timestamp():.0f}"),
    "unix ms": ("Timestamp", lambda t: f"{t.timestamp() * 1000:.0f}"),
    "serial": ("Date", lambda t: f"{(t.replace(tzinfo=UTC).timestamp()) / 86400 + 25569:.8f}"),
    "utc in the header": ("Time (UTC)", lambda t: f"{t.astimezone(UTC):%Y-%m-%d %H:%M}"),
    "apart": ("Date;Time", lambda t: f"{t:%d.%m.%Y;%H:%M}"),
    "range": ("Period", lambda t: f"{t:%d.%m.%Y %H:%M} - {later(t):%d.%m.%Y %H:%M}"),
    "range of clocks": ("Date;Time", lambda t: f"{t:%Y-%m-%d;%H:%M}-{later(t):%H:%M}"),
    "from and to": ("From;To", lambda t: f"{t:%Y-%m-%d %H:%M};{later(t):%Y-%m-%d %H:%M}"),
    "last minute": ("Date;Start time;End time", lambda t: f"{t:%Y-%m-%d;%H:00;%H:59}"),
    "hour ending": ("Date;Hour Ending", lambda t: f"{t:%Y-%m-%d};{t.hour + 1}"),
    "to 24:00": ("Time", lambda t: f"{t:%Y-%m-%d} {t.hour + 1:02}:00"),
    "true ends": ("Interval end", lambda t: f"{later(t):%Y-%m-%d %H:%M}"),
}


@pytest.mark.parametrize("first", ["2025-03-28T23:00Z", "2025-10-24T22:00Z"], ids=["spring", "autumn"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_of_time_over_a_clock_change(saved, spelling, first):
    (title, spell), times = SPELLINGS[spelling], hours(first)
    lines = [f"{spell(time)};{value}" for time, value in zip(times, VALUES)]
    for ordered in (lines, lines[::-1]):
        assert imported("--demand", saved([f"{title};Load kW", *ordered]), *ZONE)[0] == {
            "time": utc(times),
            "demand_kw": VALUES,
        }


TIMES = utc(hours("2025-01-13T00:00Z"))
NUMBERS = {
    "plain": str,
    "decimal comma": lambda v: str(v).replace(".", ","),
    "thousands commas": lambda v: f"{v:,}",
    "thousands dots": lambda v: f"{v:,}".translate(str.maketrans(",.", ".,")),
    "thousands spaces": lambda v: f"{v:,}".replace(",", "\xa0").replace(".", ","),
    "with units": lambda v: f" {v} kW",
    "scientific": lambda v: f"{v:.6E}",
}


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("style", NUMBERS)
def test_separators_and_number_styles(saved, separator, style):
    lines = [f'{time}{separator}"{NUMBERS[style](value)}"' for time, value in zip(TIMES, VALUES)]
    assert imported("--demand", saved([f"time{separator}demand_kw", *lines]))[0]["demand_kw"] == VALUES


@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-le", "\n"), ("cp1252", "\r")]
)
def test_encodings_titles_empty_rows_and_totals(saved, encoding, end, monkeypatch):
    monkeypatch.setattr(table, "_CHUNK_ROWS", 7)
    lines = [f"{time};{value};" for time, value in zip(TIMES, VALUES)]
    top = ["sep=;", "Zähler;4711", "Export;2025-02-01;3", "", "Zeit;Preis;", ";€/MWh;"]
    path = saved([*top, *lines[:9], ";;", "", "# note", *lines[9:], "", "Summe;99999;"], encoding, end)
    columns, said = imported("--price", path)
    assert columns["price_per_kwh"] == pytest.approx([value / 1000 for value in VALUES]) and "left out 1 row" in said


@pytest.mark.parametrize(
    ("role", "title", "expected"),
    [
        ("demand", "P [W]", 0.002), ("demand", "power_MW", 2000), ("demand", "Energy (Wh)", 0.008), ("demand", "usageKWh", 8),
        ("demand", "Use (K Wh)", 8), ("demand", "kW·h", 8), ("demand", "kilowatt-hours", 8),
        ("heat", "Gas (therms)", 234.4569), ("heat", "MMBtu/h", 586.1421), ("heat", "GJ", 2222.222), ("price", "EUR/MWh", 0.002),
        ("price", "Preis ct/kWh", 0.02), ("price", "Unit rate (p/kWh)", 0.02), ("price", "$ per kWh", 2), ("fuel", "$/therm", 0.0682428),
    ],
)  # fmt: skip
def test_units(saved, role, title, expected):
    columns, _ = imported(f"--{role}", saved([f"time,{title}", "2025-01-01T00:00Z,2", "2025-01-01T00:15Z,2"]))
    assert list(columns.values())[1] == pytest.approx([expected] * 2, rel=1e-6)


@given(
    st.sampled_from([1, 10, 15, 60, 180]),
    st.sampled_from([5, 15, 20, 60]),
    st.lists(st.integers(0, 999), min_size=3, max_size=9),
)
def test_energy_is_conserved_at_any_step_and_slot(tmp_path_factory, step, slot, pattern):
    energies, path = (pattern * 360)[: 360 // step], tmp_path_factory.mktemp("energy") / "a.csv"
    path.write_text(
        "timestamp,kWh\n" + "".join(f"{1735689600 + 60 * step * n},{kwh}\n" for n, kwh in enumerate(energies))
    )
    columns, _ = imported("--demand", path, "--demand-kind", "interval", "--slot-minutes", slot)
    assert sum(columns["demand_kw"]) * slot / 60 == pytest.approx(sum(energies))


def test_days_of_23_hours_and_months_keep_their_energy(saved):
    days = saved(["Date,Gas kWh", "2025-03-29,240", "2025-03-30,230"])
    assert imported("--heat", days, *ZONE)[0]["heat_kw"] == [10] * 47
    months = saved(["Date,Gas kWh", "2025-01-01,744", "2025-02-01,672"])
    assert imported("--heat", months, *ZONE)[0]["heat_kw"] == [1] * 1416


def test_a_step_that_changes_midway(saved):
    lines = [f"{time},4" for time in TIMES[:6]] + [
        f"2025-01-13T{6 + n // 4:02}:{n % 4 * 15:02}:00Z,1" for n in range(12)
    ]
    assert imported("--demand", saved(["time,kWh", *lines]), "--slot-minutes", 60)[0]["demand_kw"] == [4] * 9


@pytest.mark.parametrize(
    "fault", [{}, {30: 0}, {30: 0, 31: 0, 32: 0}, {30: 9e6}, {30: "unavailable"}, "reset"], ids=str
)
def test_a_counter_with_dropouts_jumps_and_resets(saved, fault):
    counts = [5000 + 10 * n for n in range(72)]
    counts = (
        [c if n < 30 else c - 5290 for n, c in enumerate(counts)]
        if fault == "reset"
        else [fault.get(n, c) for n, c in enumerate(counts)]
    )
    path = saved(["time,Meter kWh", *(f"{time},{count}" for time, count in zip(TIMES, counts))])
    assert imported("--demand", path, "--demand-kind", "counter")[0]["demand_kw"] == [10] * 71


def test_files_are_aligned_columns_summed_and_gaps_reported(saved):
    load = saved(
        ["time,load kW,PV kW,wind kW", *(f"{time},{n},1,2" for n, time in enumerate(TIMES[:9]) if n != 4)],
        name="load.csv",
    )
    prices = saved(
        [
            "time,zone,EUR/MWh",
            *(f"{time},{zone},{price}" for time in TIMES[2:] for zone, price in (("A", 50), ("B", -7))),
        ]
    )
    options = (
        "--renewable",
        load,
        "--renewable-column",
        "pv",
        "--renewable-column",
        "wind",
        "--price-where",
        "Zone=b",
    )
    columns, said = imported("--demand", load, "--price", prices, *options)
    assert columns == {
        "time": TIMES[2:9],
        "demand_kw": [2, 3, 4, 5, 6, 7, 8],
        "renewable_kw": [3] * 7,
        "price_per_kwh": [-0.007] * 7,
    }
    assert "demand: filled a gap of 1 h at 2025-01-13T04:00:00Z" in said and "in EUR/MWh" in said


def test_a_workbook_with_real_dates_or_text(tmp_path):
    book, times = openpyxl.Workbook(), hours("2025-10-24T22:00Z")
    book.active.append(["About this export"])
    sheet = book.create_sheet("Data")
    sheet.append(["Date", "Time", "Load (kW)", "Heat (kW)"])
    for time in times:
        sheet.append([time.date(), time.time().replace(fold=0), 1.234, "2,5"])
    book.save(tmp_path / "a.xlsx")
    assert imported(tmp_path / "a.xlsx", *ZONE)[0] == {
        "time": utc(times),
        "demand_kw": [1.234] * 72,
        "heat_kw": [2.5] * 72,
    }
    book.copy_worksheet(sheet)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="--demand-sheet"):
        imported("--demand", tmp_path / "a.xlsx", *ZONE)


def hourly(header, *cells):
    return "\n".join([header, *(f"{time}{cell}" for time, cell in zip(TIMES, cells))])


@pytest.mark.parametrize(
    ("text", "message", "cure", "expected"),
    [
        (
            "t,kW\n01/02/2025 00:00Z,1\n01/02/2025 01:00Z,2",
            "--date-order dmy",
            ["--date-order", "mdy"],
            [1, 2],
        ),
        ("t,kW\n2025-01-02 00:00,1\n2025-01-02 01:00,2", "--timezone", ZONE, [1, 2]),
        ("t,kW\n01/20 00:00Z,1\n01/20 01:00Z,2", "--year", ["--year", 2025], [1, 2]),
        (hourly("t,a kW,b kW", ",1,2", ",1,2"), "--demand-column", ["--demand-column", "B"], [2, 2]),
        (hourly("t,value", ",1", ",2"), "--demand-unit", ["--demand-unit", "MW"], [1000, 2000]),
        (hourly("t;kW", ";1.234", ";2.000"), "--decimal", ["--decimal", "comma"], [1234, 2000]),
        (hourly("t,kW", ',"1,234"', ",999"), "--decimal", ["--decimal", "point"], [1234, 999]),
        (hourly("t,kW", ",1", *[","] * 4, ",1"), "--max-gap-hours 4", ["--max-gap-hours", 4], [1] * 6),
        (hourly("t,kWh", ",1", ",3", ",6", ",7"), "--demand-kind", ["--demand-kind", "counter"], [2, 3, 1]),
        (hourly("t,kW", ",-1", ",-2"), "--demand-scale -1", ["--demand-scale", -1], [1, 2]),
        (
            hourly("t,entity_id,kW", ",a,1", ",a,2", ",b,9"),
            "--demand-where entity_id=a",
            ["--demand-where", "entity_id=a"],
            [1, 2],
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and value.startswith("--") else "",
)
def test_what_is_ambiguous_names_the_option_that_settles_it(saved, text, message, cure, expected):
    with pytest.raises(InputError, match=message):
        imported("--demand", saved(text))
    assert imported("--demand", saved(text), *cure)[0]["demand_kw"] == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("time,demand_kw\n", "no row"),
        ("\0\1\2\0\0\0\0" * 99, "not a text file"),
        ("x" * 200_000, "line is longer"),
        (hourly("t,kW", ",1", ",1O", ",1"), "line 3, column 'kW'|marked 'O'"),
        (hourly("t,kW", ",1", ",oops", ",1"), "line 3, column 'kW': 'oops' is not a number"),
        (hourly("t,kW", ",1", ",1e999", ",1"), "line 3"),
        (hourly("t;kW", ";1.5", ";1,5"), "line 3.*decimal mark"),
        (hourly("t,kW", ",1", ",1,5"), "line 3: it has 3 cells"),
        (hourly("t,kW", ",1 kW", ",1 MW"), "mixes the units"),
        (hourly("t,kW", ",1", ",2", "x,3", ",4"), "line 4.*not a date"),
        ("time,kW\nsoon,1\n2025-02-28 00:00,1\n2025-02-28 01:00,1", "line 2: 'soon' is not a date"),
        ("t,kW\n2025-02-28 00:00,1\n2025-02-30 00:00,1", "line 3: there is no such date"),
        ("t,kW\n2025-03-30 01:00,1\n2025-03-30 02:00,1", "line 3: this time does not exist"),
        (
            "t,kW\n2025-03-01 01:00,1\n2025-03-01 01:00,2\n2025-03-01 02:00,2",
            "line 3: the same time as line 2",
        ),
        ("t,kW\n2025-03-01 01:00,1", "only one time"),
    ],
    ids=lambda value: value[:25].replace("\0", ""),
)
def test_bad_files_are_refused_with_the_place_and_cause(saved, text, message):
    with pytest.raises(InputError, match=f"data.csv: .*({message})"):
        imported("--demand", saved(text), *ZONE)


@given(st.lists(st.tuples(st.integers(0, 330), st.text('0123456789,;:.-/"TZ \n\t\0é', max_size=3)), max_size=4))
def test_a_damaged_file_never_crashes(tmp_path_factory, damage):
    text, path = (
        hourly("time,demand_kw,heat_kw,price_per_kwh", *[",10.5,3,0.25"] * 9),
        tmp_path_factory.mktemp("damaged") / "a.csv",
    )
    for place, junk in damage:
        text = text[:place] + junk + text[place + 1 :]
    path.write_text(text)
    try:
        trace = read_trace(make_site(), path).trace
    except InputError as error:
        assert "a.csv" in str(error)
    else:
        assert trace.slots and (trace.demand_kw >= 0).all()


def test_oversized_files_are_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as sparse:
        sparse.truncate(row_reading.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="512 MiB"):
        imported("--demand", tmp_path / "big.csv")
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", b"")
        archive.infolist()[0].file_size = row_reading.MAX_FILE_BYTES + 1
    with pytest.raises(InputError, match="unpacks to more"):
        imported("--demand", tmp_path / "bomb.xlsx")


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("demand_kw,haet_kw,price_per_kwh", "unclear what column 'haet_kw'"),
        ("demand_kw,heat_kw,USD/kWh", "in USD"),
        ("demand_kw,heat_kw,x", "no .tariff"),
    ],
)
def test_a_whole_trace_is_not_read_in_part(saved, header, message):
    with pytest.raises(InputError, match=message):
        read_trace(make_site(), saved(hourly(f"time,{header}", ",1,1,1", ",1,1,1")))


def test_the_command_exits_2_with_one_message(tmp_path):
    done = chasectl("backtest", ROOT / "chasectl/sites/demo.toml", tmp_path / "absent.csv")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (
        2,
        "",
        1,
    ) and "absent.csv: No such file" in done.stderr


def test_a_row_of_units_that_repeats_the_header_changes_nothing(tmp_path):
    (tmp_path / "t.csv").write_text(
        "time,demand_kw,price_per_kwh\n,kW,kWh\n2026-01-05T00:00Z,7,0.1\n2026-01-05T01:00Z,8,0.2\n"
    )
    columns = imported(tmp_path / "t.csv")[0]
    assert (columns["demand_kw"], columns["price_per_kwh"]) == ([7, 8], [0.1, 0.2])


def test_a_reply_with_seconds_for_milliseconds_is_refused(tmp_path):
    row = '{"start_timestamp": 1767571200, "end_timestamp": 1767574800, "marketprice": 90, "unit": "Eur/MWh"}'
    (tmp_path / "r.json").write_text(f'{{"object": "list", "data": [{row}]}}')
    with pytest.raises(InputError, match="interval is impossible"):
        imported("--price", tmp_path / "r.json")
