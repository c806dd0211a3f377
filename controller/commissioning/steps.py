"""One step of a setpoint, and how the device's report and the meters answer it."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Mapping, Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from controller.commissioning.session import DeviceError, Sample, Session
from controller.scheduling.model import Asset, Inverter

_STEADY_SAMPLES = 4
_STEADY_SHARE = 0.02  # of the step
_PATIENT_SECONDS = 10  # a device that has moved, and then stands so long short of its setpoint, will not get there
_DEAD_SECONDS = 45  # one that has not moved by then will not
_LEAST_METER_SECONDS = 45  # the meter is waited for so long, or twice its stated lag
_LEAST_ANSWER_SHARE = 0.05  # of the step: a meter that is ten times too low still moves by more
_NOISE_TIMES = 4


class Step(NamedTuple):
    """Changes are in the device's own terms, as its setpoint is."""

    to_kw: float
    told_kw: float  # the change that was asked for
    reported_kw: float  # the change in its report
    end_kw: float  # its report afterwards
    metered_kw: float | None  # the change that the demand meter's move stands for, if that were a true grid meter
    noise_kw: float  # likewise, of the meter before the step
    lag_seconds: float | None  # of the meter behind the report
    kw_per_hour: float | None  # how fast it moved, if that took long enough to tell
    inputs_kw: Mapping[str, float]  # the change in every other polled input


def supplied_per_kw(asset: Asset) -> float:
    """What a kW more of its reported power takes off the import."""
    return 1.0 if isinstance(asset, Inverter) else asset.supplied_kw(1.0)


Series = list[tuple[float, float]]


def _crossing(series: Series, before: float, change: float, share: float) -> float:
    """When a series first got a share of its way."""
    return next((time for time, value in series if (value - before) / change >= share), series[-1][0])


class Stepper:
    """Steps one device. `keep` is called at each reading, to write what must be written again."""

    def __init__(self, session: Session, asset: Asset, keep: Callable[[], Awaitable[None]], seconds: float) -> None:
        self._session, self._asset, self._keep, self._most_seconds = session, asset, keep, seconds
        self._is_metered = abs(supplied_per_kw(asset)) > 0.1 and "demand" in session.samples[-1].inputs
        lag_seconds = session.site.signals["demand"].lag_seconds
        self._meter_seconds = max(_LEAST_METER_SECONDS, 2 * lag_seconds) if session.has_grid_meter else lag_seconds

    def _reports(self, samples: Sequence[Sample]) -> Series:
        return [(each.time, each.powers_kw[self._asset.name]) for each in samples if self._asset.name in each.powers_kw]

    def _meter(self, samples: Sequence[Sample]) -> Series:
        """The demand meter in the device's terms, less what the other devices report."""
        others = [each for each in self._session.site.plant.assets if each.name != self._asset.name]
        others *= self._session.has_grid_meter

        def others_kw(sample: Sample) -> float:
            return sum(supplied_per_kw(each) * sample.powers_kw.get(each.name, 0.0) for each in others)

        per_kw = supplied_per_kw(self._asset) or 1.0
        return [(s.time, -(s.inputs["demand"] + others_kw(s)) / per_kw) for s in samples if "demand" in s.inputs]

    async def hold(self, seconds: float, until: Callable[[], bool] = lambda: False) -> bool:
        session, deadline = self._session, self._session.now + seconds
        while not until() and session.now < deadline:
            await session.poll()
            await self._keep()
        return until()

    async def step(self, from_kw: float, to_kw: float, command: Callable[[], Awaitable[None]]) -> Step:
        """`command` returns once the new setpoint has been written, with any ramp."""
        session, told_kw = self._session, to_kw - from_kw
        noise_kw, refresh_seconds = self._habits_of_meter()
        await self.hold(_PATIENT_SECONDS + session.lag_seconds, lambda: self._is_still(refresh_seconds))
        before, first = session.samples[1 - _STEADY_SAMPLES :], len(session.samples)
        if not self._reports(before):
            raise DeviceError(session.why_silent(self._asset))
        was_kw, meter_kw = (
            median([kw for _, kw in each] or [0.0]) for each in (self._reports(before), self._meter(before))
        )
        await command()
        written, written_at = len(session.samples), session.now

        def is_steady(series: Series, seconds: float, band_kw: float) -> bool:
            last = [kw for time, kw in series if time >= session.now - seconds]
            return bool(last) and session.now - written_at >= seconds and max(last) - min(last) <= band_kw

        def device_has_settled() -> bool:
            if not (series := self._reports(session.samples[written:])):
                return False
            moved_kw, band_kw = abs(series[-1][1] - was_kw), _STEADY_SHARE * abs(told_kw)
            if abs(series[-1][1] - to_kw) <= 2 * band_kw:
                return is_steady(series, _STEADY_SAMPLES - 1, 2 * band_kw)
            band_kw = max(band_kw, _STEADY_SHARE * max(moved_kw, abs(series[-1][1]) / 2))
            return is_steady(series, _PATIENT_SECONDS if moved_kw > band_kw else _DEAD_SECONDS, band_kw)

        def meter_has_settled() -> bool:
            series = self._meter(session.samples[written:])
            moved_kw = abs(series[-1][1] - meter_kw) if series else 0.0
            has_moved = moved_kw > max(_NOISE_TIMES * noise_kw, _LEAST_ANSWER_SHARE * least_kw)
            band_kw = max(_NOISE_TIMES * noise_kw, 3 * _STEADY_SHARE * moved_kw)
            # A move far from what is expected may be the load's, so the meter is given its time all the same.
            is_expected = abs(moved_kw / abs(session.meter_factor) / least_kw - 1) < 0.25
            return (
                has_moved and is_expected and is_steady(series, max(_STEADY_SAMPLES - 1, refresh_seconds + 1), band_kw)
            )

        await self.hold(self._most_seconds, device_has_settled)
        if not (reports := self._reports(session.samples[first:])):
            raise DeviceError(session.why_silent(self._asset))
        least_kw = abs(reports[-1][1] - was_kw)
        least_kw = least_kw if 0.15 * abs(told_kw) < least_kw < 2 * abs(told_kw) else abs(told_kw)
        if self._is_metered:
            await self.hold(self._meter_seconds, meter_has_settled)
        step = self._measured(to_kw, told_kw, before, session.samples[first - 1 :], noise_kw)
        if step.lag_seconds and abs(abs((step.metered_kw or 0.0) / session.meter_factor / step.reported_kw) - 1) < 0.25:
            session.lag_seconds = step.lag_seconds
        return step

    def _habits_of_meter(self) -> tuple[float, float]:
        """The usual size of its changes, and the usual time between them. A few steps among them move neither."""
        series = [(each.time, each.inputs["demand"]) for each in self._session.samples[-60:] if "demand" in each.inputs]
        changes = [(time, abs(kw - before)) for (_, before), (time, kw) in pairwise(series) if kw != before]
        gaps = [later - earlier for (earlier, _), (later, _) in pairwise(changes)]
        if len(gaps) < 3:
            return 0.0, 0.0
        usual_kw = sorted(kw for _, kw in changes)[len(changes) // 4]
        is_lively = median(gaps) <= _PATIENT_SECONDS and len(changes) * median(gaps) > len(series) * 0.7
        return 2 * usual_kw / (abs(supplied_per_kw(self._asset)) or 1.0) * is_lively, median(gaps) * is_lively

    def _is_still(self, refresh_seconds: float) -> bool:
        """Whether no device has moved for as long as the meter takes to show that."""
        session = self._session
        since = session.now - _STEADY_SAMPLES - max(0.0, session.lag_seconds) - refresh_seconds / 2
        recent = [each for each in session.samples[-120:] if each.time >= since]
        for asset in session.site.plant.assets:
            powers_kw = [each.powers_kw[asset.name] for each in recent if asset.name in each.powers_kw]
            size_kw = max(map(abs, (*asset.rated_range_kw, *powers_kw)))
            if powers_kw and max(powers_kw) - min(powers_kw) > 2 * _STEADY_SHARE * size_kw:
                return False
        return True

    def _measured(
        self, to_kw: float, told_kw: float, before: Sequence[Sample], during: Sequence[Sample], noise_kw: float
    ) -> Step:
        def change(old: Series, new: Series) -> tuple[float, float]:
            was = median(kw for _, kw in old)
            return was, median(kw for _, kw in new[1 - _STEADY_SAMPLES :]) - was

        reports, meter = self._reports(during), self._meter(during)
        was_kw, reported_kw = change(self._reports(before), reports)
        has_moved, metered_kw, lag_seconds, kw_per_hour = abs(reported_kw) > 0.05 * abs(told_kw), None, None, None
        if has_moved:
            seconds = _crossing(reports, was_kw, reported_kw, 0.9) - _crossing(reports, was_kw, reported_kw, 0.1)
            kw_per_hour = 3600 * 0.8 * abs(reported_kw) / seconds if seconds >= _STEADY_SAMPLES else None
        if self._is_metered and meter and self._meter(before):
            meter_kw, metered_kw = change(self._meter(before), meter)
            if has_moved and abs(metered_kw) > max(_NOISE_TIMES * noise_kw, _LEAST_ANSWER_SHARE * abs(told_kw)):
                lag_seconds = _crossing(meter, meter_kw, metered_kw, 0.5) - _crossing(reports, was_kw, reported_kw, 0.5)
        inputs_kw = {
            name: value - before[-1].inputs[name]
            for name, value in during[-1].inputs.items()
            if name != "demand" and name in before[-1].inputs
        }
        end_kw = was_kw + reported_kw
        return Step(to_kw, told_kw, reported_kw, end_kw, metered_kw, noise_kw, lag_seconds, kw_per_hour, inputs_kw)
