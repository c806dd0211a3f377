"""NEM12, Green Button, MSCONS and .xls give their values, and other formats are named."""

import gzip
import re
import shlex
import struct
from datetime import datetime, time

import openpyxl
import pytest

from tests.support.importing import imported
from tests.support.meter_files import (
    advised,
    demand,
    espi_entry,
    espi_reading,
    green_button,
    mscons,
    mscons_line,
    nem12,
    nem12_channel,
    nem12_day,
    refusal,
    saved,
    table,
    zipped,
)
from tests.support.sites import ROOT

SHAPES = ROOT.parent / "shared/files/shapes"


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.skipif(not SHAPES.is_dir(), reason="needs the sample downloads")
@pytest.mark.parametrize(
    ("options", "rows", "first", "total"),
    [
        ("month-1.csv --demand month-2.csv --timezone UTC", 48, "2025-01-31T00", 7752),
        ("sheet-per-month.xlsx --demand-sheet Jan --demand-sheet Feb --timezone UTC", 48, "2025-01-31T00", 7752),
        ("nem12.csv --timezone UTC+10:00", 72, "2025-01-12T14", 4824),
        ("green-button.xml", 24, "2025-01-13T08", 2676),
        ("mscons.txt", 24, "2025-01-12T23", 1200),
        ("download.zip --timezone UTC", 24, "2025-01-31T00", 2676),
        ("legacy.xls --timezone UTC", 24, "2025-01-31T00", 2676),
    ],
)
def test_a_sample_download(monkeypatch, options, rows, first, total):
    monkeypatch.chdir(SHAPES)
    trace = imported("--demand", *shlex.split(options), "--slot-minutes", 60)[0]
    assert (len(trace["time"]), trace["time"][0][:13], sum(trace["demand_kw"])) == (rows, first, pytest.approx(total))


NEM12 = nem12(
    nem12_channel("B1"), nem12_day(20250113, 1),
    nem12_channel("Q1", "kVArh"), nem12_day(20250113, 9),
    nem12_channel("E1", "WH", 15), nem12_day(20250113, 2500.5, 96),
    nem12_channel("E1", "MWh"), nem12_day(20250114, 0.01, quality="S14"), "500,O,S01,20250115000000,",
)  # fmt: skip
GREEN_BUTTON = green_button(
    {"a": 0, "g": 1},
    espi_reading("a", "out", [1, 1], uom=72, flowDirection=19),
    espi_reading("a", "in", [5_000_000, 6_000_000], uom=72, flowDirection=1, powerOfTenMultiplier=-3),
    espi_reading("a", "both", [11], seconds=7200, uom=72, flowDirection=1, powerOfTenMultiplier=3),
    espi_reading("a", "peak", [90, 90], uom=38, flowDirection=1, dataQualifier=8),
    espi_reading("g", "in", [100, 200], uom=169, powerOfTenMultiplier=-2),
)
MSCONS = mscons(
    [
        "LOC+172+501",
        *mscons_line("1-1:2.29.0", [1, 1, 1, 1]),
        *mscons_line("1-1:1.29.0", [4.5, "67:5", "20:0", "220:0.007:MWH"]),
    ],
    ["LOC+172+502", *mscons_line("7-20:99.33.17", [30, 40, 50, 60])],
)
FILES = {
    "nem12": (NEM12, [10.002] * 24 + [20] * 24),
    "green button": (GREEN_BUTTON, [5, 6]),
    "mscons": (MSCONS, [4.5, 5, 6, 7]),
}
SAVINGS = {
    "as sent": str.encode,
    "marked UTF-8, CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16, CR": lambda text: text.replace("\n", "\r").encode("utf-16"),
    "code page, lower case, after a blank line": lambda text: f"\n{text.lower()}".encode("cp1252"),
    "zipped": lambda text: zipped({"data": text, "terms.pdf": "%PDF-1.4"}),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("kind", FILES)
def test_the_import_is_found_however_the_file_was_saved(kind, saving):
    assert demand(saved("file", SAVINGS[saving](FILES[kind][0])), "--slot-minutes", 60) == FILES[kind][1]


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        ("nem12", lambda text: text.replace(",", ";").replace(".", ",")),
        ("nem12", lambda text: text.replace(",", "\t").replace("20250113", "2025-01-13")),
        ("nem12", lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text.partition("\n")[2])),
        ("mscons", lambda text: text.replace("'", "'\r\n").replace("?'\r\n", "?'").replace("4.5", "4,5")),
        (
            "mscons",
            lambda text: text.translate(str.maketrans(":+?'", "|*!~")).replace("!*01", "+01").replace("!|", ":"),
        ),
        ("mscons", lambda text: "\n".join(re.findall(".{1,37}", text[9:]))),
        ("green button", lambda text: text.replace("e:", "").replace("https://example.org/resource", "", 4)),
        (
            "green button",
            lambda text: text.replace(">1736726400<", ">2025-01-13T01:00:00+01:00<").replace(
                ">1736730000<", ">1736730000000<"
            ),
        ),
    ],
)
def test_other_separators_and_spellings_change_nothing(kind, change):
    assert demand(saved("file", change(FILES[kind][0])), "--slot-minutes", 60) == FILES[kind][1]


def test_nem12_keeps_market_time_in_summer_and_in_a_workbook():
    book = openpyxl.Workbook()
    for line in NEM12.splitlines():
        book.active.append([float(cell) if re.fullmatch(r"[\d.]+", cell) else cell for cell in line.split(",")])
    book.save("a.xlsx")
    trace, said = imported("a.xlsx", "--timezone", "Australia/Sydney", "--slot-minutes", 60)
    assert (trace["time"][0], trace["demand_kw"]) == ("2025-01-12T14:00:00Z", FILES["nem12"][1])
    assert "48 value(s) are substitutes" in said and "also exports" in said
    assert imported("a.xlsx", "--demand-timezone", "Australia/Perth")[0]["time"][0] == "2025-01-12T16:00:00Z"


def test_nem12_null_intervals_are_gaps_and_a_later_update_counts():
    varied = nem12_day(20250113, 5, quality="V", updated=20250301000000).replace(
        "20250113,5,5,5,5,", "20250113,5,5,0,0,"
    )
    file = saved(
        "a", nem12(nem12_channel(), varied, "400,1,2,A,,", "400,3,4,N,,", "400,5,48,E52,,", nem12_day(20250113, 9))
    )
    trace, said = imported("--demand", file)
    assert trace["demand_kw"] == [10] * 48
    assert "2 value(s) are null" in said and "44 value(s) are estimates" in said and "later update" in said


def test_each_advised_channel_and_their_sum_can_be_read():
    channels = [("E1", "QQQQ000001", 1), ("E2", "QQQQ000001", 2), ("E1", "QQQQ000002", 4), ("B1", "QQQQ000002", 8)]
    file = saved(
        "a",
        nem12(*(f"{nem12_channel(suffix, nmi=nmi)}\n{nem12_day(20250113, value)}" for suffix, nmi, value in channels)),
    )
    assert [demand(file, *options)[0] for options in advised(refusal("--demand", file))] == [2, 4, 8, 14]
    assert demand(file, "--demand-where", "NMI=qqqq000002")[0] == 8
    export = advised(refusal("--renewable", file))[-1]
    assert imported("--renewable", file, *export)[0]["renewable_kw"][0] == 16


def test_gas_beside_power_is_the_heat():
    assert imported(saved("a", GREEN_BUTTON))[0]["heat_kw"] == pytest.approx([29.307, 58.614], abs=1e-3)
    assert imported(saved("b", MSCONS))[0]["heat_kw"] == [30, 40, 50, 60]


def test_a_volume_of_gas_needs_its_heating_value():
    file = saved("a", green_button({"g": 1}, espi_reading("g", "1", [2000, 4000], uom=42, powerOfTenMultiplier=-3)))
    assert imported("--heat", file, *advised(refusal("--heat", file))[0])[0]["heat_kw"] == [22, 44]


def test_green_button_readings_that_differ_are_chosen_between():
    file = saved(
        "a",
        green_button(
            {"a": 0}, espi_reading("a", "x", [1000, 2000], uom=72), espi_reading("a", "y", [3000, 4000], uom=72)
        ),
    )
    assert [demand(file, *options) for options in advised(refusal("--demand", file))] == [
        [3, 4],
        [1, 2],
        [1, 2],
        [3, 4],
    ]


def test_green_button_marked_as_a_counter():
    def marked(values):
        return saved(
            "a",
            green_button(
                {"a": 0}, espi_reading("a", "1", values, uom=72, powerOfTenMultiplier=3, accumulationBehaviour=1)
            ),
        )

    assert demand(marked(range(100, 160, 2))) == [2] * 29
    assert demand(marked([5, 3, 6, 2])) == [5, 3, 6, 2]
    assert [demand("a", *options) for options in advised(refusal("--demand", marked([5, 6, 8])))] == [[1, 2], [5, 6, 8]]


def test_mscons_times_counted_from_a_start_or_on_a_local_clock():
    counted = [
        "LOC+172+::87:CH1",
        "DTM+163:202501130100?+01:303",
        "DTM+672:15:806",
        "LIN+1",
        "PIA+5+1-1?:1.5.0",
        *(f"QTY+46:{n}" for n in (1, 2, 3)),
    ]
    assert imported(saved("a", mscons(counted)))[0] == {
        "time": [f"2025-01-13T00:{m}:00Z" for m in ("00", "15", "30")],
        "demand_kw": [1, 2, 3],
    }
    autumn = [
        f"QTY+136:{n}:KWH'DTM+163:202510260{a}00:203'DTM+164:202510260{b}00:203"
        for n, (a, b) in enumerate(["12", "22", "23", "34"])
    ]
    file = saved("b", mscons(["LOC+172+1", "LIN+1", *"'".join(autumn).split("'")]))
    assert demand(file, *advised(refusal("--demand", file))[0]) == [0, 1, 2, 3]
    offset = saved(
        "c",
        mscons(
            [
                "DTM+735:?+0100:406",
                "LOC+90+1",
                "LIN+1",
                "MEA+AAZ++MWH",
                "QTY+136:2",
                "DTM+324:202501130100202501130200:Z13",
            ]
        ),
    )
    assert imported(offset)[0] == {"time": ["2025-01-13T00:00:00Z"], "demand_kw": [2000]}


def test_mscons_files_are_pooled_by_location_and_a_counter_spans_them():
    def reading(location, hour, count):
        return mscons(
            [
                f"LOC+172+{location}",
                "LIN+1",
                "PIA+5+1-1?:1.8.0:SRW",
                f"QTY+220:{count}",
                f"DTM+7:202501130{hour}00?+00:303",
            ]
        )

    file = saved("a.zip", zipped({f"{at}-{n}.txt": reading(at, n, at * n * n + 9) for at in (1, 2) for n in range(3)}))
    assert [demand(file, *options) for options in advised(refusal("--demand", file))] == [[1, 3], [2, 6], [3, 9]]


def test_a_load_profile_is_preferred_to_the_meters_readings():
    reading = ["LIN+2", "PIA+5+1-1?:1.8.0:SRW", "QTY+220:7000", "DTM+9:20250131:102"]
    file = saved("a", mscons(["LOC+172+1", *mscons_line("1-1:1.29.0", [4, 5]), *reading]))
    assert demand(file) == [4, 5]


def test_channels_that_follow_each_other_are_joined():
    file = saved("a", nem12(nem12_channel("E1"), nem12_day(20250113, 1), nem12_channel("E2"), nem12_day(20250114, 2)))
    assert demand(file, *advised(refusal("--demand", file))[-1]) == [2] * 48 + [4] * 48


def legacy_workbook(name):
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    book.dates_1904 = True
    for day in (13, 14, 15):
        sheet = book.add_sheet(f"Day {day}")
        sheet.visibility = day == 15
        for column, title in enumerate(["Date", "Time", "Load (kW)"]):
            sheet.write(0, column, title)
        for hour in range(24):
            sheet.write(hour + 1, 0, datetime(2025, 1, day), xlwt.easyxf(num_format_str="DD/MM/YY"))  # noqa: DTZ001
            sheet.write(hour + 1, 1, time(hour), xlwt.easyxf(num_format_str="hh:mm"))
            sheet.write(hour + 1, 2, 1.234 if hour else day)
    book.save(name)
    return name


def test_a_legacy_workbook_with_true_dates_and_a_hidden_sheet():
    trace = imported(legacy_workbook("a.xls"), "--timezone", "UTC")[0]
    assert (trace["time"][0], trace["demand_kw"]) == ("2025-01-13T00:00:00Z", [13, *[1.234] * 23, 14, *[1.234] * 23])


def test_a_legacy_workbook_that_is_locked_or_runs_in_a_circle(tmp_path):
    data = (tmp_path / legacy_workbook("a.xls")).read_bytes()
    entry = data.index("Workbook".encode("utf-16-le"))
    locked = (
        data[:entry]
        + "EncryptedPackage".encode("utf-16-le").ljust(64, b"\0")
        + struct.pack("<H", 34)
        + data[entry + 66 :]
    )
    assert "password-protected" in refusal("--demand", saved("b.xlsx", locked))
    circle, (directory,), (chains,) = (
        bytearray(data),
        struct.unpack_from("<i", data, 48),
        struct.unpack_from("<i", data, 76),
    )
    struct.pack_into("<i", circle, 512 * (chains + 1) + 4 * directory, directory)
    assert "not a readable .xls" in refusal("--demand", saved("c.xls", bytes(circle)))


def locked_zip():
    data = bytearray(zipped({"a.csv": table([1, 2])}))
    data[data.index(b"PK\x01\x02") + 8] |= 1
    return bytes(data)


REFUSED = {
    "PDF": b"%PDF-1.7\n",
    ".ods": zipped({"mimetype": "x", "content.xml": "<a/>"}),
    ".xlsb": zipped({"[Content_Types].xml": "<a/>", "xl/workbook.bin": "x"}),
    "Parquet": b"PAR1\x15\x04",
    "7z": b"7z\xbc\xaf'\x1c",
    "RAR": b"Rar!\x1a\x07",
    "gzip": gzip.compress(b"a"),
    "password-protected zip": locked_zip(),
    "damaged or cut off": zipped({"a.csv": table([1, 2])})[:-30],
    "'a.csv' is damaged": zipped({"a.csv": table([1, 2])}, 0).replace(b"00Z,2", b"00Z,3"),
    "HTML": "<HTML xmlns:x='x'><table><tr><td>2025-01-13 00:00</td><td>1</td></tr></table>",
    "Excel 2003 XML": '<?xml version="1.0"?><Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet"/>',
    "XML of the kind 'invoice'": "<Invoice><a/></Invoice>",
    "JSON": '{"readings": []}',
    "NEM13": "100,NEM13,202502010000,A,B\n900",
    "UTILMD": mscons([], kind="UTILMD"),
    "no UNT segment": MSCONS[:-40],
    "'13.01.2025 0100+01' is not a time": MSCONS.replace("202501130100", "13.01.2025 0100"),
    "line 3: it has 48 values, but": nem12(nem12_channel(minutes=15), nem12_day(20250113, 1)),
    "line 3: '13/01/2025' is not a date": nem12(nem12_channel(), nem12_day("13/01/2025", 1)),
    "no channel is certain": nem12(nem12_channel("B1"), nem12_day(20250113, 1)),
    "XML is damaged": GREEN_BUTTON[:-20],
    "which ReadingType": GREEN_BUTTON.replace('rel="related"', 'rel="via"'),
    "no usable interval values": f"<feed>{espi_entry('<UsagePoint/>')}</feed>",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_the_format_or_the_cause(cause):
    assert cause in refusal("--demand", saved("download", REFUSED[cause]))
