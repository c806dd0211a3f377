"""Routes that change something. Each needs a token."""

from concurrent.futures import Future
from typing import Any

from fastapi import APIRouter

from api import answers
from api.context import Operator, Running, Source, is_stored
from api.requests import Acknowledgement, Forecast, OutageRisk, OverrideRequest, Readings, Time
from api.weather import WeatherForecast

router = APIRouter(prefix="/api/v1")

_NOT_STORED = "in force, but not yet stored: it is lost if the service restarts before the database is back"


async def _receipt(flush: Future[bool]) -> answers.Receipt:
    stored = await is_stored(flush)
    return answers.Receipt(stored=stored, warning=None if stored else _NOT_STORED)


@router.put("/overrides/{unit}")
async def set_override(unit: str, body: OverrideRequest, caller: Operator, running: Running) -> answers.OverrideReceipt:
    """Hold a device on, off or at a setpoint, or release a flexible device. This is not a lock-out."""
    keys: dict[str, Any] = dict(body) | {"starts_at": body.starts_at and body.starts_at.timestamp()}
    override, flush = running.commands.set_override(unit, author=caller.name, **keys)
    return answers.OverrideReceipt(**dict(running.views.override(override)), **dict(await _receipt(flush)))


@router.delete("/overrides/{unit}")
async def lift_override(
    unit: str, caller: Operator, running: Running, starts_at: Time | None = None
) -> answers.Receipt:
    """Hand a device back to the policy. With `starts_at`, cancel an override that has not begun."""
    if starts_at:
        return await _receipt(running.commands.cancel_later_override(unit, starts_at.timestamp(), caller.name))
    return await _receipt(running.commands.lift_override(unit, caller.name))


@router.delete("/lockouts/{unit}")
async def clear_lockout(unit: str, caller: Operator, running: Running) -> answers.Receipt:
    """Let a device that has failed be tried again. This resets nothing in the device itself."""
    return await _receipt(running.commands.clear_lockout(unit, caller.name))


@router.put("/outage-risk")
async def announce_outage_risk(body: OutageRisk, caller: Operator, running: Running) -> answers.Receipt:
    """Have the stores full for a time in which the grid may fail."""
    starts_at = body.starts_at.timestamp() if body.starts_at else None
    return await _receipt(running.commands.announce_outage_risk(starts_at, body.minutes, body.reason, caller.name))


@router.delete("/outage-risk")
async def withdraw_outage_risk(caller: Operator, running: Running) -> answers.Receipt:
    """Let the stores be used as usual again."""
    return await _receipt(running.commands.withdraw_outage_risk(caller.name))


@router.post("/acknowledgements")
async def acknowledge(body: Acknowledgement, caller: Operator, running: Running) -> answers.Receipt:
    """Record that someone has seen an alarm. It stands until its cause ends."""
    return await _receipt(running.commands.acknowledge(body.kind, body.subject, caller.name))


@router.post("/readings", status_code=204)
async def push_readings(body: Readings, _caller: Source, running: Running) -> None:
    """Give readings for inputs whose source is "push"."""
    running.commands.push_readings(body.by_input(), body.time.timestamp() if body.time else None)


@router.post("/forecasts")
async def push_forecasts(body: Forecast, caller: Source, running: Running) -> answers.Receipt:
    """Replace the learned forecast of the given quantities, for as long as this one is valid."""
    seconds = 60 * (body.step_minutes or running.site.plant.slot_minutes)
    forecasts: dict[str, list[tuple[float, float, float]]] = {}
    for point in body.points:
        for name, value in point.given().items():
            forecasts.setdefault(name, []).append((point.time.timestamp(), point.time.timestamp() + seconds, value))
    return await _receipt(running.commands.push_forecasts(forecasts, body.valid_minutes, caller.name))


@router.post("/weather")
async def push_weather(body: WeatherForecast, _caller: Source, running: Running) -> answers.Receipt:
    """Give a weather forecast. The forecaster learns the site's response to it, and uses it where that helps."""
    return await _receipt(running.commands.publish_weather(body.issue(running.publisher.clock.now()), "push"))
