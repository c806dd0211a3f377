"""Splits EDIFACT into segments, as a stream: a year of quarter hours has 100,000 of them."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from controller.errors import InputError
from drivers.files.opening.openers import Opener
from drivers.files.opening.rows import encoding_of

_USUAL_SIGNS = ":+.? '"
_BLOCK = 2**16
_SHELTER = 0xF0000  # a released sign waits at this distance, in a private part of Unicode, until the splitting is done


class Segment(NamedTuple):
    number: int
    tag: str
    elements: list[list[str]]

    def part(self, element: int, component: int = 0) -> str:
        """Elements count from 1, as the standard counts them. What is absent is empty."""
        if element < len(self.elements) and component < len(self.elements[element]):
            return self.elements[element][component].strip()
        return ""


def segments(path: Path, opened: Opener) -> Iterator[Segment]:
    """In upper case. A UNA segment sets the signs, and each interchange in a file may have its own."""
    signs, number, rest = _USUAL_SIGNS, 0, ""
    with io.TextIOWrapper(opened(), encoding_of(opened), errors="replace") as file:
        while block := file.read(_BLOCK):
            text, at = rest + block.upper(), 0
            while found := _segment_pattern(signs).match(text, at):
                at = found.end()
                if found["signs"]:
                    signs = found["signs"]
                    if len({signs[0], signs[1], signs[3], signs[5]}) < 4:
                        raise InputError(f"{path}: its UNA segment gives one sign two meanings")
                elif found["body"]:
                    number, elements = number + 1, _split(found["body"], signs)
                    yield Segment(number, elements[0][0].strip(), elements)
            if len(rest := text[at:]) > _BLOCK:
                raise InputError(
                    f"{path}: segment {number + 1} does not end with {signs[5]} within {_BLOCK:,} characters"
                )


@cache
def _segment_pattern(signs: str) -> re.Pattern[str]:
    release, end = re.escape(signs[3].strip() or "\0"), re.escape(signs[5])
    body = rf"(?:[^{release}{end}]++|{release}\n?.)*+"
    return re.compile(rf"[\s\ufeff]*+(?:UNA(?P<signs>.{{6}})|(?!UNA)(?P<body>{body}){end})", re.DOTALL)


def _split(body: str, signs: str) -> list[list[str]]:
    component, element, release = signs[0], signs[1], signs[3]
    body = body.replace("\n", "")  # some senders wrap their lines at a fixed width
    if release == " " or release not in body:
        return [each.split(component) for each in body.split(element)]
    back = {_SHELTER + ord(sign): sign for sign in (component, element)}
    body = re.sub(re.escape(release) + "(.)", lambda m: chr(_SHELTER + ord(m[1])) if m[1] in signs[:2] else m[1], body)
    return [[part.translate(back) for part in each.split(component)] for each in body.split(element)]
