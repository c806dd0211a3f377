"""What each kind of alarm means, and what to do about it. The page, the notifications and the manual all show this."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from controller.runtime.operator.alarms import AlarmKind


class Advice(NamedTuple):
    cause: str
    action: str


ADVICE: Mapping[AlarmKind, Advice] = {
    "blackout": Advice(
        "An island has no source.", "If no unit is starting, reset any trip, and start one at its panel."
    ),
    "cap_passed": Advice(
        "The plant stays above the grid operator's cap.",
        "Turn down whatever is in local mode or under its own control.",
    ),
    "clock": Advice("The gateway's clock is not set.", "Restore its time server, since tariffs go by the clock."),
    "database": Advice(
        "Records cannot be written. Control goes on.",
        "Free the disk or restore the database, and do not restart before that.",
    ),
    "disk": Advice("The data folder's disk is nearly full.", "Move old backups away, or shorten the retention."),
    "drift": Advice(
        "The records show other figures than the site file.",
        "Run chasectl measure. Then service the device, or paste in the lines that it gives.",
    ),
    "failsafe": Advice(
        "A needed input has been missing for too long.",
        "Mend the input that the other alarm names. Control resumes by itself.",
    ),
    "grid_return": Advice("The grid is back after an outage.", "Nothing is needed. See that the shed loads return."),
    "islanded": Advice(
        "The mains breaker is open.", "Watch the reserve and the fuel, and switch off what is not needed."
    ),
    "limit_check": Advice(
        "The last check stopped a command. That is a fault in chasectl.",
        "Export the decisions and commands, and report it. Override the device if need be.",
    ),
    "load_shed": Advice(
        "A load is off, since an island cannot carry it.",
        "Switch off something else, or override the load on to put it first.",
    ),
    "mismatch": Advice(
        "A device or a level differs from what is expected. Control allows for it.",
        "Have its sensor or its own limits checked in working hours.",
    ),
    "mqtt": Advice(
        "The broker cannot be reached, or refuses a subscription.", "Check the broker, its address and the password."
    ),
    "notification": Advice(
        "Messages or pings cannot be delivered.", "Check the network and the URLs with chasectl notify test."
    ),
    "planner": Advice(
        "The plan is late or has failed. A simpler rule decides.",
        "If it lasts, raise control.plan_timeout_seconds and read the log.",
    ),
    "price": Advice(
        "There is no market price, so the fallback tariff applies.",
        "Check the gateway's internet link and the feed's token.",
    ),
    "reserve": Advice(
        "An island's reserve is short, and no further unit can start.",
        "Bring a unit back into service, or switch off load.",
    ),
    "stale_input": Advice(
        "A reading is missing, frozen or not believed.",
        "Check that meter's power and cable, and read it with chasectl probe.",
    ),
    "stop_loss": Advice(
        "The plant has lost money, so it is kept stopped.",
        "Check the prices and costs in the site file. It starts again by itself.",
    ),
    "unit_fault": Advice(
        "A device or a relay is silent, has tripped, or does not obey.",
        "Look at its panel and clear the cause there. After a lockout, use Try again.",
    ),
    "weather": Advice(
        "The weather feed fails. Plans do without it.", "Check the gateway's internet link and the feed's key."
    ),
}


def alarm_table() -> str:
    """For the manual."""
    rows = [f"| `{kind}` | {cause} | {action} |" for kind, (cause, action) in ADVICE.items()]
    return "\n".join(["| Alarm | Cause | What to do |", "|---|---|---|", *rows])
