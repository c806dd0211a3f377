"""Commands that talk to the running service. The token comes from CHASECTL_TOKEN."""

import json
import os
import ssl
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import quote
from zoneinfo import ZoneInfo

import typer

from chasectl.commands.options import Json, finite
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
    print(json.dumps(plant, indent=2) if as_json else "\n".join(_describe(plant)))
    if plant["alarms"] or not plant["healthy"]:
        raise typer.Exit(1)


def _describe(plant: dict[str, Any]) -> list[str]:
    def local(time: str) -> str:
        return f"{datetime.fromisoformat(time).astimezone(ZoneInfo(plant['timezone'])):%a %H:%M %Z}"

    verdict = plant["trouble"] or (f"{len(plant['alarms'])} alarm(s)" if plant["alarms"] else "all is well")
    lines = [
        f"{plant['site']}, {local(plant['time'])}: {verdict}. "
        f"Policy {plant['policy']}{', shadow mode' * plant['shadow']}."
    ]
    lines += [f"  ALARM since {local(alarm['since'])}: {alarm['message']}" for alarm in plant["alarms"]]
    if flows := plant["flows"]:
        figures = (
            "Demand {demand_kw:,.0f} kW, units {generation_kw:,.0f} kW, "
            "import {import_kw:,.0f} kW, heat {heat_kw:,.0f} kW"
        )
        lines.append(f"{figures.format(**flows)}, price {flows['price_per_kwh']:.4g} {plant['currency']}/kWh.")
    limits = plant["limits"]
    if limits["tank_capacity_kwh"]:
        lines.append(f"Tank: {plant['tank_kwh']:,.0f} of {limits['tank_capacity_kwh']:,.0f} kWh.")
    lines += _describe_charges(plant)
    width = max(len(unit["name"]) for unit in plant["units"])
    for unit in plant["units"]:
        output = "?" if unit["output_kw"] is None else f"{unit['output_kw']:,.0f}"
        ends = unit["override"] and unit["override"]["expires_at"]
        until = f" [until {local(ends) if ends else 'lifted'}]" if unit["override"] else ""
        lines.append(
            f"  {unit['name']:<{width}}  {unit['fault'] or unit['phase']:<10}{output:>7} kW  {unit['reason']}{until}"
        )
    if (savings := plant["savings"]).get("emissions_kg") is not None:
        lines.append(
            "CO2 so far: {emissions_kg:,.0f} kg, and {baseline_emissions_kg:,.0f} kg with no generators.".format(
                **savings
            )
        )
    return [*lines, f"Saved so far: {savings['saving']:,.2f} {plant['currency']}."]


def _describe_charges(plant: dict[str, Any]) -> list[str]:
    """A service of an earlier release tells only the month's peak."""
    if "demand_charges" not in plant and plant["limits"]["demand_charge_per_kw_month"]:
        return [f"This month's peak: {plant['month_peak_kw']:,.0f} kW."]
    lines = []
    for charge in plant.get("demand_charges", ()):
        name = "" if charge["name"] == charge["period"] else f" ({charge['name']})"
        ratchet = f"; the ratchet bills {charge['billed_kw']:,.0f} kW" * (charge["billed_kw"] > charge["peak_kw"])
        lines.append(f"This {charge['period']}'s peak{name}: {charge['peak_kw']:,.0f} kW{ratchet}.")
    if bonus := plant.get("bonus"):
        cap = f" of {bonus['cap_hours']:,.0f}" if bonus["cap_hours"] else ""
        lines.append(f"Bonus: {bonus['hours_used']:,.1f}{cap} full-load hours used in {bonus['year']}.")
    return lines


def override(
    unit: Annotated[str, typer.Argument(help="The unit's name.")],
    action: Annotated[Literal["on", "off", "lift", "retry"], typer.Argument(help="`retry` clears a lockout.")],
    reason: Annotated[str | None, typer.Option(help="Why. Required for on and off.")] = None,
    setpoint_kw: Annotated[float | None, typer.Option(callback=finite, help="A fixed output, with on.")] = None,
    minutes: Annotated[
        float | None, typer.Option(callback=finite, help="Default: 60 for on, until lifted for off.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="With off: skip the minimum run and the ramp.")] = False,
    url: Url = _LOCAL,
    authority: Authority = None,
) -> None:
    """Hold a unit on or off, or hand it back. Exits 1 if the change is in force but not stored."""
    path = f"{'lockouts' if action == 'retry' else 'overrides'}/{quote(unit, safe='')}"
    if action in ("lift", "retry"):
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
        }
        receipt = _ask(url, authority, "PUT", path, body)
        begins = receipt["acts_at"] or "when it is back in service"
        print(f"{unit} is held {action} from {begins} until {receipt['expires_at'] or 'lifted'}.")
    if not receipt["stored"]:
        typer.echo(f"warning: the change is {receipt['warning']}", err=True)
        raise typer.Exit(1)
