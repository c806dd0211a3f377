"""Open-Meteo's forecast API."""

from __future__ import annotations

import json

import httpx
import numpy as np

from controller.errors import InputError
from controller.scheduling.weather import SUN, TEMPERATURE, WIND, Issue
from controller.site.weather import WeatherKeys
from drivers.feeds import web
from drivers.feeds.replies import FeedError
from drivers.feeds.weather.reply import Reply, believed, between, plausible, reading, times_of

KEY_VARIABLE = "CHASECTL_OPEN_METEO_KEY"
_CUSTOMER_HOST, _FREE_HOST = "https://customer-api.open-meteo.com", "https://api.open-meteo.com"
_UNITS = {WIND: "m/s", SUN: "W/m²", TEMPERATURE: "°C"}
_ADVICE = {
    400: f"check {KEY_VARIABLE} and the table [weather]",  # it gives this status for a wrong key too
    401: f"check {KEY_VARIABLE}",
    403: "the key's plan does not include the forecast API",
    404: "check weather.url",
}
_LIMIT_SECONDS = {b"minute": 60, b"hour": 3600, b"daily": 6 * 3600, b"day": 6 * 3600}  # by a word in the reason


class OpenMeteo:
    def __init__(self, keys: WeatherKeys, key: str) -> None:
        if not (keys.url or key or keys.non_commercial):
            raise InputError(
                f"Open-Meteo's free service is not for commercial use: put a key in the variable {KEY_VARIABLE}, "
                "give your own server as weather.url, or set weather.non_commercial = true if that is so"
            )
        self.address = (keys.url or (_CUSTOMER_HOST if key else _FREE_HOST)) + "/v1/forecast"
        self._variables = {
            WIND: f"wind_speed_{keys.wind_height_m}m",
            SUN: "shortwave_radiation",
            TEMPERATURE: "temperature_2m",
        }
        self._query = {
            "latitude": f"{keys.latitude:.4f}",
            "longitude": f"{keys.longitude:.4f}",
            "hourly": ",".join(self._variables.values()),
            "wind_speed_unit": "ms",
            "timeformat": "unixtime",
            "forecast_days": "4",  # counted from the last midnight
        } | ({"apikey": key} if key else {})

    async def fetch(self, time: float) -> Reply:
        async with await web.new_client() as client:
            url = httpx.URL(self.address, params=self._query)
            answer, body = await web.get(client, url, has_key="apikey" in self._query)
        if answer.status_code != 200:
            waits = (seconds for word, seconds in _LIMIT_SECONDS.items() if word in body.lower())
            raise web.refusal(answer, _ADVICE, next(waits, web.RATE_LIMIT_SECONDS))
        return Reply(self._read(body, time))

    def _read(self, body: bytes, time: float) -> Issue:
        """Wind and temperature are for the instant of their stamp, and the sun is the mean of the hour before it."""
        with reading():
            reply, columns = json.loads(body), {}
            times = times_of(reply["hourly"]["time"])
            for name, variable in self._variables.items():
                values = np.array(reply["hourly"][variable], dtype=float).reshape(times.shape)
                if reply["hourly_units"][variable] != _UNITS[name] and not np.isnan(values).all():
                    raise FeedError(f"its {variable} is not in {_UNITS[name]}", lasting=True)
                values = plausible(name, values)
                columns[name] = values[1:] if name == SUN else between(values)
        return believed(Issue(time, times[:-1], times[1:], columns))
