"""Commands that talk to the running service. The token comes from CHASECTL_TOKEN."""

import json
import os
import ssl
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import quote

import typer

from chasectl.commands.options import Json, finite
from chasectl.status import describe_status
from controller.errors import InputError

Url = Annotated[str, typer.Option(envvar="CHASECTL_URL", help="Where the service is.")]
Authority = Annotated[Path | None, typer.Option("--ca", help="Trust this certificate for https.")]
_LOCAL = "http://127.0.0.1:8000"


def _ask(url: str, authority: Path | None, method: str, path: str, body: object = None) -> Any:
    import httpx

    token = os.environ.get("CHASECTL_TOKEN", "").strip()
    if not (token.isascii() and token.isprintable()):
        raise InputError("CHASECTL_TOKEN holds characters that no token has")
    try:
        headers, trusted = (
            {"Authorization": f"Bearer {token}"} if token else {},
            ssl.create_default_context(cafile=authority),
        )
        answer = httpx.request(
            method,
            f"{url.rstrip('/')}/api/v1/{path}",
            json=body,
            headers=headers,
            verify=trusted,
            timeout=15,
            trust_env=False,
        )
        content = answer.json()
    except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
        where = url.rpartition("@")[2].partition("?")[0]  # without any password
        raise InputError(f"no answer from a chasectl service at {where} (see --url): {error}") from None
    if answer.status_code == 401:
        raise InputError("set CHASECTL_TOKEN to a valid token; `chasectl token create` makes one")
    if answer.is_error:
        raise InputError(str(content.get("detail", answer.reason_phrase)))
    return content


def status(url: Url = _LOCAL, authority: Authority = None, as_json: Json = False) -> None:
    """Show the running plant. Exits 1 on an alarm or a stalled loop, and 2 if there is no answer."""
    plant = _ask(url, authority, "GET", "status")
    print(json.dumps(plant, indent=2) if as_json else "\n".join(describe_status(plant)))
    if plant["alarms"] or not plant["healthy"]:
        raise typer.Exit(1)


def _in_utc(text: str, timezone: str) -> str:
    from datetime import datetime
    from zoneinfo import ZoneInfo

    from chasectl.wording import moment
    from controller.text import iso

    zone = ZoneInfo(timezone)
    time, given = moment("--starts-at", text, zone) or 0.0, datetime.fromisoformat(text)
    if given.tzinfo is None and len({given.replace(tzinfo=zone, fold=fold).utcoffset() for fold in (0, 1)}) > 1:
        raise InputError(f"--starts-at: the clocks change at {text} in {timezone}; add an offset, such as +01:00")
    return iso(time)


def override(
    unit: Annotated[str, typer.Argument(help="The name of a device.")],
    action: Annotated[
        Literal["on", "off", "release", "lift", "retry"],
        typer.Argument(help="`release` leaves any device but a unit to its own control. `retry` clears a lockout."),
    ],
    reason: Annotated[str | None, typer.Option(help="Why. Required for on, off and release.")] = None,
    setpoint_kw: Annotated[
        float | None, typer.Option(callback=finite, help="A fixed power, with on. A battery charges at a negative one.")
    ] = None,
    minutes: Annotated[
        float | None, typer.Option(callback=finite, help="Default: 60 for on, and otherwise until lifted.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="With off: skip the minimum run and the ramp, even if an island goes dark.")
    ] = False,
    starts_at: Annotated[
        str | None, typer.Option(help="Begin later, as in 2027-01-08T06:00 in the site's zone. With lift: cancel that.")
    ] = None,
    url: Url = _LOCAL,
    authority: Authority = None,
) -> None:
    """Hold a device on or off, or give it back to the policy. Exits 1 if the change is in force but not stored."""
    path = f"{'lockouts' if action == 'retry' else 'overrides'}/{quote(unit, safe='')}"
    if starts_at is not None:
        if action == "retry":
            raise InputError("--starts-at does not go with retry")
        starts_at = _in_utc(starts_at, _ask(url, authority, "GET", "status")["timezone"])
    if action == "lift" and starts_at:
        receipt = _ask(url, authority, "DELETE", f"{path}?starts_at={starts_at}")
        print(f"The override of {unit} from {starts_at} is cancelled.")
    elif action in ("lift", "retry"):
        receipt = _ask(url, authority, "DELETE", path)
        print(f"{unit} is back with the policy." if action == "lift" else f"{unit} may be tried again.")
    else:
        if not reason:
            raise InputError("--reason is required")
        body = {
            "mode": action,
            "reason": reason,
            "setpoint_kw": setpoint_kw,
            "minutes": minutes,
            "force": force,
        } | ({"starts_at": starts_at} if starts_at else {})
        receipt = _ask(url, authority, "PUT", path, body)
        begins = receipt["acts_at"] or "the end of its fault or of islanding"
        held = "left to its own control" if action == "release" else f"held {action}"
        print(f"{unit} is {held} from {begins} until {receipt['expires_at'] or 'lifted'}.")
    _require_stored(receipt)


def outage_risk(
    reason: Annotated[str | None, typer.Option(help="Why, such as a storm or work on the line.")] = None,
    starts_at: Annotated[
        str | None, typer.Option(help="As in 2027-01-08T06:00 in the site's zone. Default: now.")
    ] = None,
    minutes: Annotated[float, typer.Option(callback=finite, help="How long the risk lasts.")] = 360,
    withdraw: Annotated[bool, typer.Option("--withdraw", help="Take back the announcement.")] = False,
    url: Url = _LOCAL,
    authority: Authority = None,
) -> None:
    """Announce that the grid may fail, so that the stores are full by then."""
    if withdraw:
        receipt = _ask(url, authority, "DELETE", "outage-risk")
    elif not reason:
        raise InputError("--reason is required")
    else:
        starts_at = starts_at and _in_utc(starts_at, _ask(url, authority, "GET", "status")["timezone"])
        receipt = _ask(
            url, authority, "PUT", "outage-risk", {"reason": reason, "minutes": minutes, "starts_at": starts_at}
        )
    print("The stores are used as usual." if withdraw else f"The stores are to be full from {starts_at or 'now'}.")
    _require_stored(receipt)


def _require_stored(receipt: Any) -> None:
    if not receipt["stored"]:
        typer.echo(f"warning: the change is {receipt['warning']}", err=True)
        raise typer.Exit(1)
