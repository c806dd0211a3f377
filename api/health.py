"""Probes for a supervisor. They need no token, and so tell nothing about the plant."""

from fastapi import APIRouter, Response

from api.answers import Health
from api.context import Running

router = APIRouter(responses={503: {"model": Health}})


def _verdict(response: Response, problem: str | None) -> Health:
    response.status_code = 503 if problem else 200
    return Health(ok=problem is None, detail=problem or "ok")


@router.get("/healthz")
async def healthz(response: Response, running: Running) -> Health:
    """The control loop is alive."""
    return _verdict(response, running.publisher.trouble and "the control loop has crashed or stalled")


@router.get("/readyz")
async def readyz(response: Response, running: Running) -> Health:
    """The control loop is alive and its inputs are fresh."""
    publisher = running.publisher
    ready = publisher.ticks > 0 and not publisher.trouble and publisher.view.mode == "normal"
    return _verdict(response, None if ready else "the loop is not running on fresh inputs")
