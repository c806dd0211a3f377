"""Strict TOML tables, and messages that name the key at fault."""

from __future__ import annotations

import difflib
import re
import tomllib
import typing
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StringConstraints, ValidationError

from controller.errors import InputError
from controller.text import read_text

MAX_TOML_BYTES = 2**20


def _plain_address(url: str) -> str:
    if not url.startswith(("https://", "http://")) or any(sign in url for sign in "?@# "):
        raise ValueError("should be an http or https address with no query and no password")
    return url.rstrip("/")


Address = Annotated[str, AfterValidator(_plain_address)]
Amount = Annotated[float, Field(ge=0, le=1e12)]
Positive = Annotated[float, Field(gt=0, le=1e12)]
# The length is kept out of the pattern: counting Unicode letters there would cost the service 10 MB.
Name = Annotated[str, StringConstraints(pattern=r"^\w([\w .-]*\w)?$", max_length=63)]


class Table(BaseModel):
    """A table that refuses unknown keys and values of the wrong type."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


T = TypeVar("T", bound=Table)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_BYTES)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_unseen_cause(text, str(error))}") from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply") from None


def _unseen_cause(text: str, message: str) -> str:
    """Text that is pasted from a web page or a word processor has signs that look like plain ones."""
    place = re.search(r"at line (\d+), column (\d+)", message)
    sign = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    if sign.isascii() or unicodedata.category(sign) not in ("Zs", "Cf", "Pi", "Pf", "Pd", "Sm"):
        return ""
    return f"; there is a {unicodedata.name(sign, 'special sign').lower()} there, so type that place again"


def validate(model: type[T], data: dict[str, Any], source: object) -> T:
    """Check data against a table, and raise one InputError that lists every fault."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        faults = dict.fromkeys(_describe(model, dict(fault)) for fault in error.errors())
        raise InputError("\n".join(f"{source}: {fault}" for fault in list(faults)[:20])) from None


_UNITS = {"kw": "kW", "kwh": "kWh", "minutes": "minutes", "seconds": "seconds", "hours": "hours"}


def _describe(model: type[Table], fault: dict[str, Any]) -> str:
    place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]).lstrip(".")
    if fault["type"] == "extra_forbidden":
        close = difflib.get_close_matches(str(fault["loc"][-1]).lower(), _keys_at(model, fault["loc"][:-1]), 1)
        cause = "unknown key" + (f"; did you mean {close[0]}?" if close else "")
        unit = close[0].rpartition("_")[2] if close and "_per_" not in close[0] else ""
        if unit in _UNITS and not str(fault["loc"][-1]).lower().endswith(unit):
            cause += f" Its value must be in {_UNITS[unit]}"
    elif fault["type"] == "missing":
        cause = "this key is required"
    elif fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    elif fault["type"] == "string_pattern_mismatch" and r"\w" in fault["ctx"]["pattern"]:
        cause = "a name has up to 63 letters and digits, with spaces, dots, dashes or underscores between them"
    elif fault["type"] == "list_type" and isinstance(fault["input"], dict):
        cause = f"should be a list of tables; write [[{place}]], with double brackets"
    elif fault["type"] == "model_type":
        cause = "should be a table"
    else:
        cause = f"{fault['msg'].removeprefix('Input ')} (found {repr(fault['input'])[:60]})"
    return f"{place}: {cause}" if place else cause


def _keys_at(model: type[Table], place: tuple[str | int, ...]) -> list[str]:
    for part in place:
        if isinstance(part, str) and part in model.model_fields:
            model = next(_tables_in(model.model_fields[part].annotation), model)
    return [field.alias or name for name, field in model.model_fields.items()]


def _tables_in(annotation: object) -> Iterator[type[Table]]:
    if isinstance(annotation, type) and not typing.get_args(annotation) and issubclass(annotation, Table):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _tables_in(argument)
