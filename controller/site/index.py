"""The site file's keys, taken from its models: as a JSON Schema for editors, and as the manual's index."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, get_args, get_origin

from controller.site.file import Site
from controller.site.tables import Table


def json_schema() -> dict[str, Any]:
    schema = Site.model_json_schema() | {"title": "A chasectl site file"}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | _as_toml_has_it(schema)  # type: ignore[no-any-return]


def _as_toml_has_it(node: Any) -> Any:
    """TOML has no null, and its times may lack the offset that JSON's must have."""
    if isinstance(node, list):
        return [_as_toml_has_it(each) for each in node]
    if not isinstance(node, dict):
        return node
    unfit = (("default", None), ("format", "date-time"))
    return {key: _as_toml_has_it(value) for key, value in node.items() if (key, value) not in unfit}


def _tables_in(annotation: Any) -> Iterator[type[Table]]:
    if get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, Table):
        yield annotation
    for part in get_args(annotation):
        yield from _tables_in(part)


def _places(model: type[Table], place: str) -> Iterator[tuple[str, type[Table]]]:
    for key, field in model.model_fields.items():
        if inner := next(_tables_in(field.annotation), None):
            inner_place = f"{place}.{key}".lstrip(".") + ".NAME" * (get_origin(field.annotation) is dict)
            yield inner_place, inner
            yield from _places(inner, inner_place)


def key_index() -> str:
    """Tables that take the same keys share a row. A key that must be given is bold."""
    rows: dict[str, list[str]] = {}
    for place, model in _places(Site, ""):
        fields = {field.alias or key: field for key, field in model.model_fields.items()}
        keys = " ".join(f"**`{key}`**" if field.is_required() else f"`{key}`" for key, field in fields.items())
        rows.setdefault(keys, []).append(f"`{place}`")
    lines = [f"| {' '.join(places)} | {keys} |" for keys, places in rows.items()]
    return "\n".join(["| Table | Keys |", "|---|---|", *lines])
