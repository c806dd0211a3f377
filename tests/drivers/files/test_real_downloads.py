"""Real downloads, kept outside the project, against totals that the tests work out from the raw text."""

import csv
import json
import re
import shlex

import openpyxl
import pytest

from tests.support.importing import imported
from tests.support.sites import shared


def column(number, separator=",", keep=lambda row: True):
    def cells(path):
        rows = [
            row
            for row in csv.reader(path.read_text("utf-8-sig").splitlines(), delimiter=separator)
            if len(row) > number and keep(row)
        ]
        texts = [row[number].replace(".", "").replace(",", ".") if separator == ";" else row[number] for row in rows]
        return [float(text) for text in texts if re.fullmatch(r"-?[\d.]+", text)]

    return cells


def a03(hours, days):
    def prices(path):
        found = []
        for period in re.findall("<Period>.*?</Period>", path.read_text(), re.DOTALL)[:days]:
            points = {
                int(n): float(price)
                for n, price in re.findall(r"<position>(\d+)</position>\s*<price.amount>(.*?)<", period)
            }
            found += [points[max(n for n in points if n <= hour)] for hour in range(1, hours + 1)]
        return found

    return prices


BERLIN, PACIFIC = "--timezone Europe/Berlin", "--timezone America/Los_Angeles"
ERCOT = "--timezone America/Chicago --price-unit USD/MWh --price-where 'Settlement Point=HB_WEST'"
CASES = [  # file, series, options, first slot, raw values, their factor, slots to a raw value
    ("entsoe_gui_old_2017_hourly.spring.csv", "price", "", "2017-03-24T17:00", column(1), 1e-3, 1),
    ("entsoe_gui_old_2017_hourly.autumn.csv", "price", "", "2017-10-27T16:00", column(1), 1e-3, 1),
    ("entsoe_gui_new_2025.spring.csv", "price", "", "2025-03-29T15:30", column(3), 1e-3, 1),
    ("smard_prices_2024.autumn.csv", "price", f"{BERLIN} --price-column Österreich", "2024-10-25T16:00", column(10, ";"), 1e-3, 1),
    ("smard_generation_2024.head.csv", "renewable", f"{BERLIN} --renewable-column 'Wind Onshore'", "2023-12-31T23:00", column(5, ";"), 4e3, 1),
    ("pge_electric_interval.csv", "demand", PACIFIC, "2025-11-14T08:00", column(4), 1, 1),
    ("pge_gas_daily.csv", "heat", PACIFIC, "2025-11-14T08:00", column(4), 29.307107 / 24, 24),
    ("ercot_dam_2025_dst_days.csv", "price", f"{ERCOT} --until 2025-04-01", "2025-03-09T06:00", column(4, keep=lambda r: r[3] == "HB_WEST" and r[0] < "04"), 1e-3, 1),
    ("ercot_dam_2025_dst_days.csv", "price", f"{ERCOT} --since 2025-04-01", "2025-11-02T05:00", column(4, keep=lambda r: r[3] == "HB_WEST" and r[0] > "04"), 1e-3, 1),
    ("nyiso_20171105damlbmp_zone.csv", "price", "--timezone America/New_York --price-where Name=N.Y.C.", "2017-11-05T04:00", column(3, keep=lambda r: r[1] == "N.Y.C."), 1e-3, 1),
    ("lastgang_at_netznoe.csv", "demand", "--timezone Europe/Vienna", "2023-12-31T23:00", column(1, ";"), 4, 1),
    ("lastgang_de_2021.autumn.csv", "demand", BERLIN, "2021-10-30T14:30", column(2, ";"), 1, 1),
    ("openei_energyplus_hospital.head.csv", "demand", "--timezone UTC-6 --year 2017 --demand-column Electricity:Facility", "2017-01-01T06:00", column(1), 1, 1),
    ("solarman_daily.xlsx", "renewable", "", "2024-04-30T23:00", lambda path: [float(row[3]) for row in list(openpyxl.load_workbook(path).active.values)[1:]], 1 / 24, 24),
    ("api_awattar_at_20241027.json", "price", "", "2024-10-26T22:00", lambda path: [row["marketprice"] for row in json.loads(path.read_text())["data"]], 1e-3, 1),
    ("api_octopus_agile.json", "price", "", "2025-11-30T00:00", lambda path: [row["value_inc_vat"] for row in json.loads(path.read_text())["results"]][::-1], 1e-2, 1),
    ("api_entsoe_a44_A03_be.xml", "price", "", "2024-10-07T22:00", a03(24, 1), 1e-3, 1),
    ("api_entsoe_a44_A03_de_overlap.xml", "price", "", "2024-10-05T22:00", a03(24, 2), 1e-3, 1),
]  # fmt: skip


@pytest.mark.filterwarnings("ignore:Workbook contains no default style")
@pytest.mark.parametrize(
    ("name", "role", "options", "first", "raw", "factor", "slots"), CASES, ids=[case[0] for case in CASES]
)
def test_every_value_and_time(name, role, options, first, raw, factor, slots):
    path = shared(f"files/{name}")
    columns, said = imported(f"--{role}", path, *shlex.split(options))
    times, values = columns.values()
    assert times[0] == f"{first}:00Z" and "filled a gap" not in said
    assert values == pytest.approx([value * factor for value in raw(path) for _ in range(slots)])


def test_a_cumulative_history():
    path = shared("files/homeassistant_history.head.csv")
    columns, _ = imported("--renewable", path, "--renewable-unit", "kWh", "--slot-minutes", 1)
    counts = column(1)(path)
    assert columns["time"][0] == "2023-01-01T12:02:00Z"
    assert sum(columns["renewable_kw"]) / 60 == pytest.approx(counts[-1] - counts[0], abs=0.002)  # less 32 s at the end
