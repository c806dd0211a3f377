"""The report's answer to how long the site would last without the grid."""

from __future__ import annotations

from chasectl.report.charts import line_chart
from chasectl.report.parts import basis_note, side_by_side, table
from controller.study.readiness import MOST_HOURS
from controller.study.study import Figures

_DAYS_IN_A_YEAR = 365


def _hours(hours: float) -> str:
    return f"{MOST_HOURS // 24} days or more" if hours >= MOST_HOURS else f"{hours:,.0f} h"


def readiness_answer(figures: Figures) -> str:
    if not (found := figures.get("readiness")):
        return ""
    return (
        f'<div class="answer"><h3>How long would the critical load last?</h3><b>{_hours(found["mean_hours"])}</b>'
        f"<p>on average, and {_hours(found['least_hours'])} at worst. It lasts a day in "
        f"{found['share_lasting']['24']:.0%} of outages, if no equipment fails.</p></div>"
    )


def readiness_section(figures: Figures, currency: str) -> str:
    if not (found := figures.get("readiness")):
        return ""
    shares = [(float(hours), 100 * share) for hours, share in found["share_lasting"].items()]
    chart = line_chart("Outages that are survived, %", {"guided": shares}, "hours of outage")
    text = "An outage is begun in every hour, with the stores as the guided policy had them."
    if not (points := figures["sweeps"].get("battery-reserve")):
        return f"<h3>Without the grid</h3><p>{text}</p>{side_by_side(chart)}"
    per_year = _DAYS_IN_A_YEAR / figures["basis"]["sweeps"]["days"]
    rows = (
        (
            f"{point['value']:,.0f}",
            f"{round(per_year * (point['total_cost'] - points[0]['total_cost'])):,}",
            _hours(point["readiness"]["least_hours"]),
            _hours(point["readiness"]["mean_hours"]),
            f"{point['readiness']['share_lasting']['4']:.0%}",
        )
        for point in points
    )
    header = ("Battery reserve, kWh", f"Costs a year, {currency}", "At worst", "On average", "Lasts 4 h")
    return (
        f"<h3>Without the grid</h3><p>{text} The table{basis_note(figures, 'sweeps')} shows what a larger reserve "
        f"costs on the grid, and what it buys without it.</p>{side_by_side(chart, table(header, rows))}"
    )
