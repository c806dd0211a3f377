"""Live prices: those that a feed has published, a reading, or the tariff."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from controller.runtime.ports import Archive, Journal, Quote
from controller.scheduling.model import DAY_SECONDS
from controller.scheduling.timeline import Timeline
from controller.scheduling.trace import Floats
from controller.site.file import Site

DOCUMENT = "prices"
_KEPT_SECONDS = 2 * DAY_SECONDS  # older prices live on in the booked slots
# A market can clear at zero for many hours, but not for nearly a whole day. Feeds send that when they have no prices.
_DOUBTED_SECONDS = 20 * 3600


def _overlaps(quote: Quote, start: float, end: float) -> bool:
    return quote[0] < end and start < quote[1]


def _days_of_zeros(quotes: list[Quote]) -> list[tuple[float, float]]:
    """The start and end of each unbroken run of zeros that is too long to be true. The quotes are in order."""
    runs: list[tuple[float, float]] = []
    for start, end, price in quotes:
        if price == 0:
            runs.append((runs.pop()[0] if runs and runs[-1][1] == start else start, end))
    return [(start, end) for start, end in runs if end - start >= _DOUBTED_SECONDS]


def _outside(quotes: list[Quote], spans: list[tuple[float, float]]) -> list[Quote]:
    return [quote for quote in quotes if not any(_overlaps(quote, *span) for span in spans)]


def _in_order(quotes: Iterable[Quote]) -> list[Quote]:
    return list(zip(*(column.tolist() for column in Timeline.of(quotes))))


class _Product:
    """What a feed has published for import, or for export. All of it is stored, but only `believed` is used."""

    def __init__(self, quotes: Iterable[Quote]) -> None:
        self.quotes = _in_order(quotes)
        self.believed = Timeline.of(_outside(self.quotes, _days_of_zeros(self.quotes)))

    def revised(self, quotes: Iterable[Quote], time: float) -> _Product:
        """New quotes replace any that they overlap, except that a day of zeros never replaces real prices."""
        new, real = _in_order(quotes), [quote for quote in self.quotes if quote[2] != 0]
        new = _outside(new, [day for day in _days_of_zeros(new) if any(_overlaps(quote, *day) for quote in real)])
        starts, ends, _ = Timeline.of(new)
        old = [quote for quote in self.quotes if not ((starts < quote[1]) & (ends > quote[0])).any()]
        # Age is judged by the quotes too, so that a clock that is far ahead drops none.
        oldest = min(time, float(ends.max(initial=0.0))) - _KEPT_SECONDS
        return _Product(quote for quote in (*old, *new) if quote[1] > oldest)


def _unbroken_until(published: Timeline, time: float) -> float:
    for start, end in zip(published.starts.tolist(), published.ends.tolist()):
        if start <= time < end:
            time = end
    return time


class Prices:
    def __init__(self, site: Site, journal: Journal, archive: Archive) -> None:
        self._site, self._journal, market = site, journal, site.market
        saved = archive.document(DOCUMENT)
        self._origin = [market.feed, market.area, market.product, site.site.currency]
        self._import = _Product(map(tuple, saved["quotes"]) if saved and saved["origin"] == self._origin else ())
        self._export_origin = [market.export_product, market.area]
        is_same = saved and saved.get("export_origin") == self._export_origin
        self._export = _Product(map(tuple, saved["export_quotes"]) if is_same else ())
        self._last: tuple[tuple[float, float | None], dict[str, float] | None] | None = None
        self.on_fallback = False

    def publish(self, quotes: Iterable[Quote], time: float, export_quotes: Iterable[Quote] = ()) -> None:
        """They count at once, for the running slot too. Export has quotes only where it is a product of its own."""
        self._import, self._export = self._import.revised(quotes, time), self._export.revised(export_quotes, time)
        self._last = None
        export = {"export_origin": self._export_origin, "export_quotes": self._export.quotes}
        self._journal.put(DOCUMENT, {"origin": self._origin, "quotes": self._import.quotes} | export)
        self._journal.flush()

    def published_until(self, time: float) -> float:
        """The end of the unbroken run of believed prices from a time on, for import and for an export product."""
        until = _unbroken_until(self._import.believed, time)
        return min(until, _unbroken_until(self._export.believed, time)) if self._site.market.export_product else until

    def export_ahead(self, edges: Floats) -> Floats | None:
        return self._export.believed.means(edges) if self._site.market.export_product else None

    def ahead(self, edges: Floats) -> Floats:
        """Prices between the edges as far as they are certain, and NaN beyond."""
        market = self._import.believed.means(edges)
        prices = self._site.pricing.retail(edges[:-1], market)
        return np.where(np.isnan(market), np.nan, prices) if self._follows_market else prices

    def now(self, slot_start: float, reading: float | None) -> dict[str, float] | None:
        """The slot's prices, as fields of Inputs, or None if there are none."""
        if self._last is None or self._last[0] != (slot_start, reading):
            edges = np.array([slot_start, slot_start + self._site.plant.slot_seconds])
            market = self._import.believed.means(edges) if reading is None else np.array([reading])
            pricing = self._site.pricing
            price = float(pricing.retail(edges[:1], market)[0])
            own_product = self.export_ahead(edges)
            export = pricing.export(market) if own_product is None else np.nan_to_num(own_product)
            fields = {
                "price_per_kwh": price,
                "export_price_per_kwh": float(export[0]),
                "fuel_factor": float(pricing.fuel_factor(edges[:1])[0]),
            }
            self.on_fallback = self._follows_market and bool(np.isnan(market[0])) and not np.isnan(price)
            self._last = (slot_start, reading), None if np.isnan(price) else fields
        return self._last[1]

    @property
    def _follows_market(self) -> bool:
        return self._site.market.feed is not None or "price" in self._site.signals
