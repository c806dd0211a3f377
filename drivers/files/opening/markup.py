"""Walks through XML as a stream, within limits. No DTD is accepted, so no entity is ever expanded or fetched."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from xml.parsers import expat

from controller.errors import InputError
from drivers.files.opening.openers import LimitError

MAX_XML_BYTES = 256 * 2**20
MAX_DEPTH = 64
MAX_TOKEN_BYTES = 2**20
MAX_NAMES = 10_000
BLOCK = 2**16

Start = Callable[[str, dict[str, str]], None]
End = Callable[[str, str], None]


def walk(place: object, blocks: Iterable[bytes] | Iterable[str], start: Start, end: End) -> None:
    """Calls `start` with each element's name and attributes, and `end` with its name and its last text.

    Names come in lower case and without a prefix, since real files differ in both.
    """
    known: dict[str, str] = {}  # the parser enters every name of an element or an attribute
    plain: dict[str, str] = {}
    text: list[str] = []
    depth = quiet_bytes = 0

    def opens(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth, quiet_bytes
        depth, quiet_bytes = depth + 1, 0
        if depth > MAX_DEPTH:
            raise LimitError(f"{place}: its XML is nested deeper than the limit of {MAX_DEPTH}")
        text.clear()
        start(plain.get(name) or plain.setdefault(name, name.rpartition(":")[2].lower()), attributes)

    def closes(name: str) -> None:
        nonlocal depth
        depth -= 1
        end(plain[name], "".join(text))
        text.clear()

    def doctype(*_: object) -> None:
        raise LimitError(f"{place}: XML with a DOCTYPE is not read, since its entities can grow without limit")

    parser = expat.ParserCreate(intern=known)
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = opens, closes
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = text.append, doctype
    try:
        for block in blocks:
            quiet_bytes += len(block)
            parser.Parse(block)
            if quiet_bytes > MAX_TOKEN_BYTES:
                raise LimitError(f"{place}: a tag or text is longer than the limit of {MAX_TOKEN_BYTES // 2**20} MiB")
            if len(known) > MAX_NAMES:
                raise LimitError(f"{place}: its XML has more than the limit of {MAX_NAMES:,} different names")
        parser.Parse(b"", True)
    except (expat.ExpatError, LookupError, UnicodeError) as error:
        raise InputError(f"{place}: its XML is damaged or cut off ({error}); download it again") from None
