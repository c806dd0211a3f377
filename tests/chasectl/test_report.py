import pytest

from chasectl.report.charts import line_chart
from chasectl.report.page import _saving
from controller.site.file import load_site
from tests.support.sites import ROOT


def test_a_chart_of_one_month_shows_its_points():
    chart = line_chart("Peak", {"chase": [(0, 1200)], "guided": [(0, 900)]}, "", {0: "2024-01"})
    assert chart.count("<circle") == 2 and "guided at 2024-01: 900.00" in chart


@pytest.mark.parametrize(("capture", "claim"), [(0.829, "at least 82%"), (0.996, "at least 99%"), (1, "at least 100%")])
def test_the_headline_never_rounds_a_lower_bound_up(capture, claim):
    guided = {"capture": capture, "saving": 10, "baseline_cost": 100}
    assert claim in _saving(load_site(ROOT / "chasectl/sites/demo.toml"), {"days": 21}, guided)
