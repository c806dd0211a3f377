"""Units, as headers and options spell them."""

from __future__ import annotations

import re
from typing import Literal, NamedTuple


class Measure(NamedTuple):
    kind: Literal["power", "energy", "price"]
    factor: float  # to kW, kWh or whole currency per kWh
    name: str
    currency: str | None = None  # a code, or "$" for some dollar


_BTU = 0.00029307107017
_POWER = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "gw": 1e6, "mbh": 1e3 * _BTU}
_ENERGY = {
    "wh": 1e-3,
    "kwh": 1.0,
    "mwh": 1e3,
    "gwh": 1e6,
    "j": 1 / 3.6e6,
    "kj": 1 / 3600,
    "mj": 1 / 3.6,
    "gj": 1e3 / 3.6,
    "btu": _BTU,
    "kbtu": 1e3 * _BTU,
    "therm": 1e5 * _BTU,
    "therms": 1e5 * _BTU,
    "mmbtu": 1e6 * _BTU,
    "dth": 1e6 * _BTU,
    "kwhr": 1.0,
    "mwhr": 1e3,
}
_CODES = "eur usd gbp chf dkk nok sek pln czk huf ron bgn cad aud nzd jpy cny inr zar brl mxn"
_WHOLE = {"€": "EUR", "euro": "EUR", "euros": "EUR", "£": "GBP", "$": "$"} | {
    code: code.upper() for code in _CODES.split()
}
_HUNDREDTHS = dict.fromkeys(("c", "ct", "cts", "cent", "cents", "¢", "øre", "öre", "ore")) | {
    "p": "GBP",
    "pence": "GBP",
    "rp": "CHF",
    "eurocent": "EUR",
}
_WORDS = re.compile(r"[^\W\d_]+|[€$£¢/]")
_CAMEL = re.compile(r"(?<=[a-z]{2})(?=[kMG]Wh?\b)|(?<=[a-z]{2})(?=K[wW]h?\b)|(?<=[a-z]{2})(?=Per[A-Z])")
_SPACED = re.compile(r"\b([kKM])(?:\s[wW](h)?|W[\s·⋅.*-](hr?))\b")  # "K Wh" and "kW·h"
_PREFIXES = {"": "", "kilo": "k", "mega": "m", "giga": "g"}
_SPELT_OUT = re.compile(r"\b(kilo|mega|giga|)watts?(?:[- ]?(hours?|stunden?))?\b", re.IGNORECASE)


def words_of(text: str) -> list[str]:
    return _WORDS.findall(_CAMEL.sub(" ", text).lower())


def measure_of(text: str, price: bool = False) -> Measure | None:
    """The last unit in a text. With `price`, a bare "MWh" means per MWh."""
    text = _SPACED.sub(lambda found: f"{found[1]}W{'h' * bool(found[2] or found[3])}", text)
    words = words_of(_SPELT_OUT.sub(lambda found: _PREFIXES[found[1].lower()] + "w" + "h" * bool(found[2]), text))
    places = [n for n, word in enumerate(words) if word in _POWER or word in _ENERGY]
    if not places:
        return None
    # A single letter may be a phase or a word, so it counts only if nothing else does.
    place = max(places, key=lambda n: (len(words[n]) > 1, n))
    word, before, after = words[place], words[:place], words[place + 1 : place + 3]
    if word in _POWER:
        return None if before[-1:] in (["/"], ["per"]) and price else Measure("power", _POWER[word], word)
    if len(after) == 2 and after[0] in ("/", "per") and after[1] in ("h", "hr", "hour"):
        return Measure("power", _ENERGY[word], f"{word}/h")
    money = [w for w in before if w in _WHOLE or w in _HUNDREDTHS][-2:]
    per = before[-1:] in (["/"], ["per"], ["pro"], ["par"]) and (price or bool(money) or "price" in before)
    if not (per or (price and (money or len(words) == 1))):
        return Measure("energy", _ENERGY[word], word)
    small = [w for w in money if w in _HUNDREDTHS and (len(w) > 1 or w in before[-2:])]
    currency = next((_WHOLE[w] for w in money if w in _WHOLE), _HUNDREDTHS[small[0]] if small else None)
    return Measure(
        "price",
        (0.01 if small else 1.0) / _ENERGY[word],
        f"{small[0] if small else currency or 'currency'}/{word}",
        currency,
    )


def currency_of(text: str) -> str | None:
    return _WHOLE.get(text.strip().lower())


def same_currency(found: str | None, wanted: str) -> bool:
    return found in (None, wanted) or (found == "$" and wanted not in ("EUR", "GBP", "CHF"))


def pretty(measure: Measure) -> str:
    return re.sub(r"\b([kmg]?)w(h?)r?\b", lambda m: f"{m[1].replace('m', 'M').replace('g', 'G')}W{m[2]}", measure.name)
