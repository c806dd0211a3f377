"""A whole commissioning: what it will do, the devices in turn, and its outcome."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from controller.commissioning.diagnosis import diagnose
from controller.commissioning.findings import Finding, Trial
from controller.commissioning.flexible import FlexibleTest
from controller.commissioning.session import DeviceError, EndedError, LimitError, Session
from controller.commissioning.units import UnitTest
from controller.errors import InputError
from controller.scheduling.model import Asset, Battery, Inverter, Unit

_QUIET_SECONDS = 5  # of readings before a device's first step
_LEAST_EXPORT_SHARE = 0.05  # of the units' capacity


class Outcome(NamedTuple):
    trials: Sequence[Trial]
    findings: Sequence[Finding]  # failures first
    ended_early: str | None

    @property
    def agrees(self) -> bool:
        return not (self.ended_early or any(finding.is_failure for finding in self.findings))


def intention(asset: Asset) -> str:
    low_kw, high_kw = asset.rated_range_kw
    if isinstance(asset, Unit):
        return f"{asset.name} is started, taken up to {high_kw:,g} kW and down, left without a heartbeat, and stopped."
    if isinstance(asset, Battery):
        what = f"charged at up to {-low_kw:,g} kW and discharged at up to {high_kw:,g} kW"
    else:
        what = "limited to a fifth of its output" if isinstance(asset, Inverter) else f"run at up to {high_kw:,g} kW"
    return f"{asset.name} is {what}, left to its timeout, and handed back."


async def commission(
    session: Session,
    assets: Sequence[Asset],
    held: Mapping[str, str],
    with_heartbeat: Collection[str],
    may_cut_run: bool,
    say: Callable[[str], None],
) -> Outcome:
    """`held` says why some devices must not be touched."""
    site, trials, ended_early, found = session.site, [], None, []
    try:
        await session.poll()
    except EndedError as error:
        raise InputError(f"nothing was tested, since {error}") from None
    try:
        await session.wait(lambda: False, _QUIET_SECONDS)
        if "islanded" in session.polled and "islanded" not in session.samples[-1].inputs:
            raise InputError("nothing was tested, since inputs.islanded cannot be read, and the site may be islanded")
        found += _at_rest(session)
        session.found_running = [n for n, it in session.snapshot.units.items() if it.run_command and not it.local]
        for asset in assets:
            trials.append(trial := Trial(asset))
            say(f"Testing {asset.name}. See that it is the one that answers.")
            try:
                if asset.name in held:
                    raise DeviceError(f"was not tested, since it {held[asset.name]}")
                session.watch(asset)
                await _test(session, trial, asset.name in with_heartbeat, may_cut_run)
            except DeviceError as error:
                trial.fail("limit" if isinstance(error, LimitError) else "not_tested", str(error))
            session.watch(None)
    except EndedError as error:
        ended_early = str(error)
    found += diagnose(site, trials)
    if any(finding.kind == "sign" for finding in found[1:]) and found[0].kind == "sign":
        del found[0]  # the steps have proven what the first reading only suggested
    found += [finding for trial in trials for finding in trial.findings]
    if not (ended_early or any(trial.steps for trial in trials) or any(finding.is_failure for finding in found)):
        found.append(Finding(site.site.name, True, "not_tested", "no device could be tested, so nothing is proven"))
    if any(finding.kind == "swapped" for finding in found):  # Until that is mended, other lines would do harm.
        found = [each._replace(lines=each.lines * (each.kind in ("swapped", "lag"))) for each in found]
    return Outcome(trials, sorted(found, key=lambda each: (not each.is_failure, each.kind != "swapped")), ended_early)


async def _test(session: Session, trial: Trial, has_heartbeat: bool, may_cut_run: bool) -> None:
    plant = session.site.plant
    place = [asset.name for asset in plant.assets].index(trial.name)
    if isinstance(trial.asset, Unit):
        await UnitTest(session, trial, place, has_heartbeat, may_cut_run).run()
    else:
        await FlexibleTest(session, trial, place - len(plant.units), may_cut_run).run()


def _at_rest(session: Session) -> list[Finding]:
    """What the first readings show. Under an export limit no engine may start to prove it."""
    site, (_, inputs, powers_kw) = session.site, session.samples[-1]
    found = [
        Finding(
            f"inputs.{name}", True, "no_answer", f"inputs.{name} cannot be read: {session.snapshot.errors.get(name)}"
        )
        for name in session.polled
        if name not in inputs
    ]
    given_kw = sum(map(abs, powers_kw.values())) + abs(inputs.get("renewable", 0.0))
    is_odd = session.has_grid_meter and inputs["demand"] + given_kw < -_LEAST_EXPORT_SHARE * site.plant.capacity_kw
    if is_odd and site.plant.grid.floor_kw > inputs["demand"] - site.plant.capacity_kw:
        message = (
            "the grid meter shows more export than is generated, so it is reversed, or there is unmetered generation"
        )
        lines = "[inputs.demand]", f"scale = {-site.signals['demand'].scale:g}"
        found.insert(0, Finding("inputs.demand", True, "sign", message, lines))
    return found
