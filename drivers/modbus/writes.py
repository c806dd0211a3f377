"""Sends the writes of one order to a device, and tells what became of the order."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from controller.runtime.ports import Outcome
from drivers.modbus.bus import Bus, NoAnswerError, NotSentError, RefusedError

W = TypeVar("W")  # a write, as its profile describes it


class Frame(NamedTuple):
    """One write request."""

    device_id: int
    function: int
    address: int
    words: list[int]


async def send_until_failure(bus: Bus, writes: Sequence[W], frame_of: Callable[[W], Frame], deadline: float) -> Outcome:
    """For a command. A later write may put in force what an earlier one failed to set, so it is then not sent."""
    try:
        frames = [frame_of(write) for write in writes]
    except (ValueError, RefusedError):
        return "refused"
    for sent, frame in enumerate(frames):
        try:
            await bus.write(*frame, deadline)
        except NoAnswerError:
            return "unknown"
        except NotSentError:
            return "unknown" if sent else "not sent"
        except RefusedError:
            return "refused"
    return "done"


async def send_despite_refusals(
    bus: Bus,
    writes: Sequence[W],
    frame_of: Callable[[W], Frame],
    deadline: float,
    is_unsafe_after_refusal: Callable[[W], bool] = lambda _: False,
) -> Outcome:
    """For a stop or a hand-back, which any one write may bring about. Silence ends it, as that holds up the bus."""
    refused = sent = False
    for write in writes:
        if refused and is_unsafe_after_refusal(write):
            continue
        try:
            await bus.write(*frame_of(write), deadline)
            sent = True
        except (ValueError, RefusedError):
            refused = True
        except NoAnswerError:
            return "unknown"
        except NotSentError:
            return "refused" if refused else "unknown" if sent else "not sent"
    return "refused" if refused else "done"
