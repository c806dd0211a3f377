"""Several files or sheets make one series, no repeated option is lost, and bills are shaped by temperature."""

import math
from datetime import timedelta
from pathlib import Path

import openpyxl
import pytest
from typer.main import get_command

from chasectl.main import app
from controller.errors import InputError
from drivers.files.traces import read_trace
from tests.support.importing import imported
from tests.support.meter_files import HOUR, START, advised, demand, refusal, saved, table, zipped
from tests.support.sites import make_site

MONTHS = {"m 1.csv": table([1, 2]), "m 2.csv": table([2, 3, 4], 1), "m 10.csv": table([5, 6], 4, "Zeit,Last (kW)")}


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "names",
    [
        ["m 10.csv", "--demand", "m 1.csv", "--demand=m 2.csv"],
        ["m *.csv"],
        [*MONTHS, "--timezone", "UTC"],
        ["m 1.csv", "m [12]*.csv"],
        ["all.zip"],
        ["all.zip/*/m*"],
    ],
)
def test_files_are_joined_however_they_are_named(names):
    for name, text in MONTHS.items():
        saved(name, text)
    saved("all.zip", zipped({"inner.zip": zipped(MONTHS), "readme.txt": "Made on 2025-02-01", "__MACOSX/._a": b"\0\5"}))
    assert demand(*names) == [1, 2, 3, 4, 5, 6]


def test_a_whole_trace_may_still_follow_an_option():
    trace = imported(
        "--price", saved("prices.csv", table([1, 2], header="time,EUR/kWh")), saved("site.csv", table([7, 8]))
    )[0]
    assert (trace["demand_kw"], trace["price_per_kwh"]) == ([7, 8], [1, 2])
    first, second = saved("old.csv", table([1, 2])), saved("new.csv", table([3, 4], 2, "Zeit,Last (kW)"))
    assert demand(first, *advised(refusal("--demand", first, second))[-1]) == [1, 2, 3, 4]


def test_an_overlap_that_differs_is_named_and_each_advice_works():
    saved("a.zip", zipped({"a b.csv": table([1, 2, 3]), "c.csv": table([2, 9, 4], 1)}))
    message = refusal("--demand", "a.zip")
    assert "at 2025-01-13T02:00:00Z, demand is 3 kW in a.zip/a b.csv but 9 kW in a.zip/c.csv" in message
    last, first, one, other = advised(message)
    assert [demand("a.zip", *last), demand("a.zip", *first)] == [[1, 2, 9, 4], [1, 2, 3, 4]]
    assert [demand(one[1]), demand(other[1])] == [[1, 2, 3], [2, 9, 4]]


def test_the_finer_file_counts_and_the_coarser_keeps_its_energy():
    saved("hours.csv", table([2, 5, 7]))
    saved("halves.csv", table([1, 3, 4], step=HOUR / 2))
    assert demand("*.csv", "--slot-minutes", 30) == [1, 3, 4, 6, 7, 7]


def test_a_counter_runs_on_between_files_unless_the_meter_was_changed():
    for name, first, counts in (
        ("1.csv", 0, [100, 102, 104]),
        ("2.csv", 3, [109, 111, 112]),
        ("3.csv", 6, [9000, 9003, 9006]),
    ):
        saved(name, table(counts, first, "time,Counter kWh"))
    trace, said = imported("--demand", "?.csv")
    assert trace["demand_kw"] == [2, 2, 5, 2, 1, 2, 3, 3]
    assert "the counter in 3.csv does not go on from 2.csv" in said


def test_monthly_meter_readings_in_two_files():
    saved("1.csv", "Date,Counter kWh\n2025-01-01,1000\n2025-02-01,1744\n2025-03-01,3088")
    saved("2.csv", "Date,Counter kWh\n2025-04-01,5320\n2025-05-01,6040\n2025-06-01,6784")
    assert demand("?.csv", "--timezone", "UTC")[::24] == [1] * 31 + [2] * 28 + [3] * 31 + [1] * 61


def test_a_short_file_is_not_read_unlike_its_neighbour():
    saved("1.csv", table(range(100, 130), header="time,kWh"))
    saved("2.csv", table([130, 131], 30, "time,kWh"))
    assert demand("?.csv", *advised(refusal("--demand", "?.csv"))[0]) == [1] * 31
    saved("day1.csv", table([1, 2] * 12, 1, "Zeit,kW").replace("Z,", ","))
    saved("day2.csv", table([3, 4], 25, "Zeit,kW").replace("Z,", ","))
    given = ["day?.csv", "--timezone", "UTC"]
    assert demand(*given, *advised(refusal("--demand", *given))[0]) == [1, 2] * 12 + [3, 4]


def test_prices_in_two_currencies_are_not_joined():
    saved("1.csv", table([1, 2], header="time,EUR/kWh"))
    saved("2.csv", table([1, 2], 2, "time,GBP/kWh"))
    assert "in EUR in 1.csv, but in GBP in 2.csv" in refusal("--price", "1.csv", "2.csv")


def test_sheets_are_joined_and_one_that_does_not_fit_can_be_left_out():
    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.active.append(["About this export"])
        for name, text in sheets.items():
            sheet = book.create_sheet(name.replace("_", " "))
            for line in text.splitlines():
                sheet.append(line.split(","))
        book.save("a.xlsx")
        return "a.xlsx"

    months = {"Feb_25": table([3, 4], 2), "Jan_25": table([1, 2])}
    assert demand(workbook(**months)) == [1, 2, 3, 4]
    message = refusal("--demand", workbook(**months, Rates=table([1, 2], header="time,EUR/kWh")))
    assert "sheet 'Rates'" in message and demand("a.xlsx", *advised(message)[-1]) == [1, 2, 3, 4]
    message = refusal("--demand", workbook(One=table([1, 2]), Two=table([3, 4])))
    assert [demand("a.xlsx", *options) for options in advised(message)] == [[1, 2], [3, 4]]
    assert "no sheet 'Three', only" in refusal("--demand", "a.xlsx", "--demand-sheet", "One", "--demand-sheet", "Three")


def test_a_backtest_reads_a_zip_with_the_weather_of_every_file():
    header = "time,demand_kw,price_per_kwh,forecast_temperature_c"
    saved("a.zip", zipped({"1.csv": table(["1,0.1,5"] * 2, 0, header), "2.csv": table(["2,0.2,6"] * 2, 2, header)}))
    trace, _, account = read_trace(make_site(), Path("a.zip"))
    assert (trace.demand_kw[0], trace.demand_kw[-1]) == (1, 2)
    assert f"forecast weather, in {trace.slots} of {trace.slots} slots" in account[-1]


def single_options(command, words=()):
    for name, each in getattr(command, "commands", {}).items():
        yield from single_options(each, (*words, name))
    yield from ((words, p.opts[0]) for p in command.params if p.opts[0][0] == "-" and not (p.multiple or p.is_flag))


def test_no_command_drops_a_repeated_option():
    command = get_command(app)
    options = list(single_options(command))
    assert (("token", "create"), "--data-dir") in options
    for words, option in options:
        with pytest.raises(InputError, match=f"{option} is given twice, as '1' and as '2'"):
            command.main([*words, option, "1", f"{option}=2"], standalone_mode=False)
    assert demand(saved("a.csv", table([1, 2])), "--demand-scale", 2, "--demand-scale", 2) == [2, 4]


CELSIUS = [round(10 - 12 * math.cos(day / 58) + 4 * math.sin(day), 1) for day in range(240)]
HEAT_KW = [20 + 5 * max(0, 14 - celsius) for celsius in CELSIUS]
DAY = timedelta(days=1)


def bills():
    rows = (
        f"{START + n * DAY:%Y-%m-%dT%H:%MZ},{START + (n + 30) * DAY:%Y-%m-%dT%H:%MZ},{24 * sum(HEAT_KW[n : n + 30])}"
        for n in range(0, 240, 30)
    )
    return "--heat", saved("bills.csv", "\n".join(["start,end,Gas kWh", *rows]))


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Air temperature (°C),Dew point temperature (°C)", "{c},-3"),
        ("TEMP_F", "{f}"),
        ("Max Temp (°C),Min Temp (°C),Rain (mm)", "{high},{low},3"),
    ],
)
def test_bills_are_shaped_into_the_load_that_made_them(header, cells):
    rows = [cells.format(c=c, f=c * 1.8 + 32, high=c + 4, low=c - 4) for c in CELSIUS]
    trace, said = imported(*bills(), "--temperature", saved("t.csv", table(rows, header=f"time,{header}", step=DAY)))
    assert trace["heat_kw"][::24] == pytest.approx(HEAT_KW, abs=0.01)
    assert "20 kW, plus 5 kW for each degree below 14 °C" in said and "warning" not in said


def test_each_bill_keeps_its_total_and_one_without_temperatures_stays_flat():
    rough = [-999 if n == 50 else round(c + 3 * math.cos(n / 9)) for n, c in enumerate(CELSIUS[:210])]
    given = [*bills(), "--temperature", saved("t.csv", table(rough, header="time,tavg", step=DAY))]
    trace, said = imported(*given, *advised(refusal(*given))[0])
    days = trace["heat_kw"][::24]
    assert [sum(days[n : n + 30]) for n in range(0, 240, 30)] == pytest.approx(
        [sum(HEAT_KW[n : n + 30]) for n in range(0, 240, 30)], abs=0.05
    )
    assert len(set(days[:30])) > 5 and len(set(days[210:])) == 1 and "1 bill(s) stay flat" in said


def test_a_temperature_that_cannot_be_used_is_refused():
    weather = "--temperature", saved("t.csv", table([1, 2], header="time,°C"))
    assert "with --temperature FILE" in imported(*bills())[1]
    assert "two bills or more" in refusal(*bills(), *weather)
    assert "drop --temperature" in refusal("--heat", saved("h.csv", table([1, 2])), *weather)
    assert "given with --heat" in refusal("--demand", "h.csv", *weather)
