"""Names the culprit, from three figures for each step: what was told, what was reported, and what the meter saw.

A device whose report follows its setpoint is a witness to the meter. Engines are the best, since they can only give.
Once the meter's own factor is known, it tells what each device really did.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from statistics import median

from controller.commissioning.findings import Finding, Trial
from controller.commissioning.steps import Step
from controller.scheduling.model import Battery, Converter, Inverter, Unit
from controller.site.file import Site
from controller.site.inputs import DEVICE_METERS

_AGREES_SHARE = 0.2
_BLIND_SHARE = 0.04  # a meter that moves by less does not see the device
_SHORT_SHARE = 0.07  # of its rating
_NOISE_TIMES = 5
_LAG_SLACK_SECONDS = 2  # two readings
_SLOW_SHARE = 0.6  # of the stated ramp
_LONGEST_UNSTATED_RAMP_HOURS = 5 / 60
_METER = "inputs.demand"
_STRANGE = ("not_tested", "sign", "not_following", "not_seen")  # what a device at the wrong address shows


def _agrees(factor: float, other: float = 1.0) -> bool:
    return abs(factor - other) <= _AGREES_SHARE * abs(other)


def _rounded(factor: float) -> float:
    """A wrong scale is most often a power of ten."""
    power = math.copysign(10.0 ** round(math.log10(abs(factor))), factor)
    return power if _agrees(factor, power) else float(f"{factor:.2g}")


def _ratio(pairs: Iterable[tuple[float, float]]) -> float | None:
    ratios = [part / whole for part, whole in pairs if whole]
    return median(ratios) if ratios else None


def _clear(trial: Trial) -> list[Step]:
    """The steps in which the report moved, and by clearly more than the meter's noise."""
    moved = (step for step in trial.steps if abs(step.reported_kw) > _BLIND_SHARE * abs(step.told_kw))
    return [
        s
        for s in moved
        if s.metered_kw is not None
        and max(abs(s.metered_kw), min(abs(s.told_kw), abs(s.reported_kw))) > _NOISE_TIMES * s.noise_kw
    ]


def _seen(trial: Trial) -> float | None:
    """The meter's move for a kW of the report's. Steps that disagree with each other show only that the load moved."""
    ratios = [(step.metered_kw or 0.0) / step.reported_kw for step in _clear(trial)]
    if not ratios:
        return None
    middle = median(ratios)
    alike = sum(abs(ratio - middle) <= max(_AGREES_SHARE * abs(middle), _BLIND_SHARE) for ratio in ratios)
    return middle if _agrees(middle) or (alike > len(ratios) / 2 and alike >= min(2, len(trial.steps))) else None


def _followed(trial: Trial) -> float | None:
    """The report for a kW of the setpoint, at the smallest setpoint, which its real capacity is least likely to cut."""
    step = min(trial.steps, key=lambda each: abs(each.to_kw), default=None)
    return step.end_kw / step.to_kw if step and step.to_kw else None


def diagnose(site: Site, trials: Sequence[Trial]) -> list[Finding]:
    """Adds to each trial's findings, and returns those about the meter and about several devices."""
    factor, findings = _judge_meter(site, trials)
    for trial in trials:
        if trial.steps:
            _judge_device(trial, factor)
            _judge_ramps(trial)
    return [*findings, *_judge_lag(site, trials), *_swaps(site, trials)]


def _judge_meter(site: Site, trials: Sequence[Trial]) -> tuple[float | None, list[Finding]]:
    """The meter's factor, or None if it tells nothing."""

    def failure(kind: str, message: str, *lines: str) -> list[Finding]:
        return [Finding(_METER, True, kind, message, (f"[{_METER}]", *lines) if lines else ())]

    seen = [(trial, each) for trial in trials if (each := _seen(trial)) is not None]
    witnesses = [(trial, each) for trial, each in seen if 0.3 < (_followed(trial) or 0.0) < 3]
    # Where a report and its setpoint disagree, a meter that goes with either of them is sound.
    by_setpoint = [(trial, each * (_followed(trial) or 0.0)) for trial, each in seen]
    witnesses = witnesses or [row for row in (*seen, *by_setpoint) if _agrees(abs(row[1]))] or seen
    if not witnesses:
        why = "no polled meter showed a step clearly, so signs and scales are held only against the setpoints"
        return None, [Finding(_METER, False, "not_tested", why)] * any(trial.steps for trial in trials)
    answers = [(trial, each) for trial, each in witnesses if abs(each) > _BLIND_SHARE]
    if not site.meters_the_grid:
        if any(abs(each) > 0.5 for _, each in answers):
            return None, failure(
                "position", "the demand meter sees the devices, so it is a grid meter", 'position = "grid"'
            )
        return None, [Finding(_METER, False, "not_tested", "the demand is metered at the load, which proves no sign")]
    is_steered = [not isinstance(trial.asset, Inverter) for trial, _ in witnesses]
    if not answers or (any(is_steered) and all(isinstance(trial.asset, Inverter) for trial, _ in answers)):
        others = (_inputs_that_moved(trial) for trial, _ in witnesses if not isinstance(trial.asset, Inverter))
        other = next((name for names in others for name in names if "." not in name), None)
        if other:
            return None, failure(
                "swapped", f"inputs.{other} sees the devices and the grid meter does not: they are swapped"
            )
        return None, failure("not_seen", "the grid meter sees no device: it is stuck, at the load, or another meter")
    engines = [row for row in answers if isinstance(row[0].asset, Unit)]
    best = engines or [row for row in answers if not isinstance(row[0].asset, Battery)] or answers
    sign = math.copysign(1.0, median(each for _, each in best))
    if any(_agrees(abs(each)) for _, each in answers):
        factor = sign
    else:
        factor = sign * abs(_rounded(median(abs(each) for _, each in best)))
    if factor == 1:
        return factor, []
    what = ["is reversed"] * (factor < 0) + [f"has a scale that reads {abs(factor):g} times the truth"] * (
        abs(factor) != 1
    )
    doubt = f", unless {best[0][0].name} is; test an engine to tell" * (not engines and len(answers) == 1)
    scale = f"scale = {site.signals['demand'].scale / factor:g}"
    return factor, failure("sign" if factor < 0 else "scale", f"the grid meter {' and '.join(what)}{doubt}", scale)


def _inputs_that_moved(trial: Trial) -> list[str]:
    """The other inputs that went with every step of a device, by about as much. Heat and a tank do so rightly."""
    names = [name for name in trial.steps[0].inputs_kw if name == "renewable" or name.startswith(DEVICE_METERS)]
    return [
        name
        for name in names
        if all(abs(step.inputs_kw.get(name, 0.0)) > 0.5 * abs(step.reported_kw) > 0 for step in trial.steps)
    ]


def _judge_device(trial: Trial, meter_factor: float | None) -> None:
    seen, followed, asset = _seen(trial), _followed(trial) or 0.0, trial.asset
    rating_kw = max(map(abs, asset.rated_range_kw))
    if all(abs(step.reported_kw) <= _BLIND_SHARE * abs(step.told_kw) for step in trial.steps):
        moved = _ratio((step.metered_kw or 0.0, step.told_kw) for step in trial.steps) or 0.0
        if meter_factor and abs(moved / meter_factor) > 0.5:
            return trial.fail(
                "scale", "moves the meter, but its report does not move: check its power's address and scale"
            )
        return trial.fail("not_following", "does not follow its setpoint" + _hint(trial))
    report_factor = 1.0  # what it reports for a true kW
    if meter_factor and seen is not None:
        trial.figures["meter_kw_per_reported_kw"] = round(seen, 3)
        if abs(seen / meter_factor) <= _BLIND_SHARE:
            return trial.fail(
                "not_seen", "is not seen by the grid meter: it is behind another meter, or is another device"
            )
        # A converter's power may follow from its data sheet, which `measure` checks, so only a gross error counts.
        is_derived = isinstance(asset, Converter) and asset.drawn_per_kw != 1
        if not (_agrees(seen / meter_factor) or (is_derived and 0.4 < seen / meter_factor < 2.5)):
            report_factor = _rounded(meter_factor / seen)
    elif followed and not 0.3 < followed < 3:
        what = f"reports {_rounded(followed):g} times its setpoint, so the sign or the scale of one of them is off"
        return trial.fail("sign" if followed < 0 else "scale", f"{what}; no meter showed clearly which")
    obeyed = followed / report_factor
    if report_factor < 0 and obeyed < 0:
        trial.fail(
            "sign",
            "is reversed: it does the opposite of its setpoint, and reports that with the wrong sign too",
            *_profile_lines(trial, -1, report_factor),
        )
    elif report_factor != 1:
        what = (
            "is reversed in its report"
            if report_factor == -1
            else f"has a scale that reports {report_factor:g} times its power"
        )
        trial.fail("sign" if report_factor < 0 else "scale", what, *_profile_lines(trial, 1, report_factor))
    if obeyed < 0 <= report_factor:
        trial.fail("sign", "is reversed: it does the opposite of its setpoint", *_profile_lines(trial, -1, 1))
    elif obeyed > 0 and not 0.3 < obeyed < 1.5:
        factor = _rounded(obeyed) if obeyed < 1 else 10.0
        what = f"gives {obeyed:.2g} times its setpoint, so the setpoint's scale is off"
        trial.fail("scale", what, *_profile_lines(trial, factor, 1))
    elif obeyed > 0:
        _judge_range(trial, report_factor, rating_kw)


def _hint(trial: Trial) -> str:
    return "; its thermostat may be open" * isinstance(trial.asset, Converter)


def _profile_lines(trial: Trial, setpoint_factor: float, report_factor: float) -> list[str]:
    point = "output_kw" if isinstance(trial.asset, Unit) else "power_kw"
    lines = [f"# In the profile of {trial.name}:"]
    lines += [f"# multiply the scale of points.{point} by {1 / report_factor:g}"] * (report_factor != 1)
    both = "setpoint_format and of the setpoint's read-back"
    return lines + [f"# multiply the scale of {both} by {setpoint_factor:g}"] * (setpoint_factor != 1)


def _judge_range(trial: Trial, report_factor: float, rating_kw: float) -> None:
    asset, slack_kw = trial.asset, _SHORT_SHARE * rating_kw
    keys = {1: "max_discharge_kw", -1: "max_charge_kw"} if isinstance(asset, Battery) else {1: "capacity_kw"}
    ends_kw = [abs(step.end_kw / report_factor) for step in trial.steps]
    if len(ends_kw) > 1 and max(ends_kw) - min(ends_kw) < slack_kw and max(ends_kw) < rating_kw / 2:
        return trial.fail("scale", f"stays at {max(ends_kw):,.0f} kW whatever it is told; check its setpoint's scale")
    for sign, key in keys.items():
        if step := max((s for s in trial.steps if sign * s.to_kw > 0), key=lambda s: abs(s.to_kw), default=None):
            told_kw, kw = abs(step.to_kw), round(abs(step.end_kw / report_factor))
            if isinstance(asset, Inverter):
                continue
            trial.figures[f"reached_{key}"] = kw
            if kw < told_kw - slack_kw:
                trial.fail("capacity", f"reaches only {kw:,} of {told_kw:,.0f} kW{_hint(trial)}", f"{key} = {kw}")
    if over := [s for s in trial.steps if abs(s.end_kw / report_factor) > abs(s.to_kw) + slack_kw]:
        kw, told_kw = round(abs(over[0].end_kw / report_factor)), abs(over[0].to_kw)
        lines = [f"min_output_kw = {kw}"] * isinstance(asset, Unit)
        trial.fail("not_following", f"gives {kw:,} kW when it is told {told_kw:,.0f}", *lines)


def _judge_ramps(trial: Trial) -> None:
    if not isinstance(unit := trial.asset, Unit):
        return
    for key, sign in (("ramp_up_kw_per_hour", 1), ("ramp_down_kw_per_hour", -1)):
        step = next((s for s in trial.steps[::-1] if sign * s.told_kw > 0 and s.told_kw != s.to_kw), None)
        if step and step.kw_per_hour:
            trial.figures[key] = rate = float(f"{step.kw_per_hour:.2g}")
            stated = min(getattr(unit, key), unit.capacity_kw / _LONGEST_UNSTATED_RAMP_HOURS)
            if rate < _SLOW_SHARE * stated:
                trial.fail("ramp", f"moves by only {rate:,.0f} kW an hour", f"{key} = {rate:.0f}")


def _judge_lag(site: Site, trials: Sequence[Trial]) -> Iterator[Finding]:
    lags = [step.lag_seconds for trial in trials for step in trial.steps if step.lag_seconds is not None]
    if lags and site.meters_the_grid:
        seconds, stated = max(0.0, median(lags)), site.signals["demand"].lag_seconds
        if seconds > stated + _LAG_SLACK_SECONDS:
            lines = f"[{_METER}]", f"lag_seconds = {math.ceil(1.25 * seconds)}"
            yield Finding(
                _METER, True, "lag", f"the grid meter is {seconds:.0f} s late, and lag_seconds is {stated:g}", lines
            )
        else:
            yield Finding(_METER, False, "lag", f"the grid meter follows the devices within {seconds:.0f} s")


def _swaps(site: Site, trials: Sequence[Trial]) -> Iterator[Finding]:
    numbers = {unit.name: (keys.bus, number) for unit, keys, number in site.installed}
    numbers |= {keys.name: (keys.bus, keys.device_id or 0) for _, keys in site.flexible}

    def looks_like(trial: Trial, other: Trial) -> bool:
        """Whether it moved the other's own meter, or stopped at the other's capacity."""
        is_short = any(finding.kind == "capacity" for finding in trial.findings)
        reached_kw = trial.figures.get("reached_capacity_kw", 0.0) * is_short
        if (
            type(trial.asset) is type(other.asset)
            and abs(reached_kw / other.asset.rated_range_kw[1] - 1) < _SHORT_SHARE
        ):
            return True
        return bool(trial.steps) and any(name.endswith(f"_of.{other.name}") for name in _inputs_that_moved(trial))

    def is_strange(trial: Trial) -> bool:
        failures = (each for each in trial.findings if each.is_failure and each.kind in _STRANGE)
        return any(not each.message.endswith("local mode") and "not tested" not in each.message for each in failures)

    for one, other in combinations(trials, 2):
        (bus, number), (other_bus, other_number) = numbers[one.name], numbers[other.name]
        are_strange = is_strange(one) and is_strange(other) and type(one.asset) is not type(other.asset)
        are_strange &= sum(map(is_strange, trials)) == 2
        if bus == other_bus and (are_strange or looks_like(one, other) or looks_like(other, one)):
            message = f"{one.name} and {other.name} seem to have swapped device numbers; check that before all else"
            lines = f"# {one.name}", f"device_id = {other_number}", f"# {other.name}", f"device_id = {number}"
            yield Finding(one.name, True, "swapped", message, lines)
