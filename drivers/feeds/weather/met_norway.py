"""MET Norway's Locationforecast 2.0."""

from __future__ import annotations

import json
from datetime import datetime

import httpx
import numpy as np

from controller.scheduling.trace import Floats
from controller.scheduling.weather import SUN, TEMPERATURE, WIND, Issue
from controller.site.weather import WeatherKeys
from drivers.feeds import web
from drivers.feeds.replies import FeedError
from drivers.feeds.weather.reply import Reply, believed, between, plausible, reading, times_of
from drivers.feeds.weather.sun import irradiance_w_per_m2

_HOST, _PATH = "https://api.met.no", "/weatherapi/locationforecast/2.0/compact"
_CLOUD = "cloud_area_fraction"
_UNITS = {"wind_speed": "m/s", "air_temperature": "celsius", _CLOUD: "%"}
_ADVICE = {400: "check the table [weather]", 403: "check weather.contact", 404: "check weather.url"}
_RETIRING = "MET Norway is retiring this version of its service; a newer chasectl will be needed"
_LONGEST_STEP_SECONDS = 6 * 3600
_MOST_HOURS = 24 * 16


class MetNorway:
    def __init__(self, keys: WeatherKeys) -> None:
        self._keys, self.address = keys, (keys.url or _HOST) + _PATH
        self._query = {"lat": f"{keys.latitude:.4f}", "lon": f"{keys.longitude:.4f}"}  # it refuses more decimals
        self._headers = {"User-Agent": f"chasectl {keys.contact}"}
        self._warning: str | None = None

    async def fetch(self, time: float) -> Reply:
        async with await web.new_client() as client:
            answer, body = await web.get(client, httpx.URL(self.address, params=self._query), self._headers)
        wait = web.seconds_until(answer, "expires")
        if answer.status_code == 304:
            return Reply(None, wait, self._warning)
        if answer.status_code not in (200, 203):
            raise web.refusal(answer, _ADVICE)
        try:
            issue = self._read(body, time)
        except FeedError as error:
            raise FeedError(str(error), wait, error.lasting) from None
        if (modified := answer.headers.get("last-modified", "")) and modified.isascii():
            self._headers["If-Modified-Since"] = modified
        self._warning = _RETIRING if answer.status_code == 203 else None
        return Reply(issue, wait, self._warning)

    def _read(self, body: bytes, time: float) -> Issue:
        """Every value is for an instant. They are an hour apart at first and then six, and are joined by lines."""
        with reading():
            reply, hourly = json.loads(body)["properties"], {}
            times = times_of([_time(step["time"]) for step in reply["timeseries"]])
            hours = np.arange(times[0], min(times[-1], times[0] + 3600 * _MOST_HOURS) + 1, 3600)
            for variable, unit in _UNITS.items():
                if reply["meta"]["units"].get(variable, unit) != unit:
                    raise FeedError(f"its {variable} is not in {unit}", lasting=True)
                values = [step["data"]["instant"]["details"].get(variable) for step in reply["timeseries"]]
                hourly[variable] = _joined(hours, times, np.array(values, dtype=float))
        cloud = between(np.where((hourly[_CLOUD] >= 0) & (hourly[_CLOUD] <= 100), hourly[_CLOUD], np.nan)) / 100
        columns = {
            WIND: between(plausible(WIND, hourly["wind_speed"])),
            SUN: irradiance_w_per_m2(hours[:-1], cloud, self._keys.latitude, self._keys.longitude),
            TEMPERATURE: between(plausible(TEMPERATURE, hourly["air_temperature"])),
        }
        return believed(Issue(time, hours[:-1], hours[1:], columns))


def _time(text: str) -> float:
    time = datetime.fromisoformat(text)
    if time.tzinfo is None:
        raise ValueError("a time has no zone")
    return time.timestamp()


def _joined(hours: Floats, times: Floats, values: Floats) -> Floats:
    """The values at whole hours. Beside a missing value, and across a long gap, they are NaN."""
    before, after = times.searchsorted(hours, side="right") - 1, np.minimum(times.searchsorted(hours), len(times) - 1)
    gaps = times[after] - times[before]
    joined = values[before] + (values[after] - values[before]) * (hours - times[before]) / np.maximum(gaps, 1)
    return np.where(gaps <= _LONGEST_STEP_SECONDS, joined, np.nan)
