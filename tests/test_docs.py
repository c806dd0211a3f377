"""The manual names everything that is public, and its examples work."""

import json
import re
import tomllib
from collections import defaultdict
from typing import get_args, get_origin

import jsonschema
import pytest

from chasectl.main import app
from controller.runtime.operator.advice import ADVICE, alarm_table
from controller.runtime.operator.alarms import AlarmKind
from controller.site.file import Site
from controller.site.index import key_index
from controller.site.tables import Table
from drivers.modbus import profile
from drivers.modbus.table import device_table
from tests.support.processes import chasectl
from tests.support.sites import ROOT, make_site

PAGES = {path: path.read_text() for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]}
MANUAL = "\n".join(PAGES.values())


def test_the_device_table_is_current():
    assert device_table() in PAGES[ROOT / "docs/wiring.md"], "paste in: python -m drivers.modbus.table"


def code_in(text, word=r"\w+"):
    """The words in code spans and examples."""
    return set(re.findall(word, " ".join(re.findall(r"```.*?```|`[^`]+`", text, re.DOTALL))))


def tables_in(text):
    return re.findall(r"`\[+([\w.]+)\]+`", text)


def sections(page):
    """Each section's text, with the TOML tables that its heading names, or else the nearest heading above it."""
    named = {}  # by the heading's level
    for marks, heading, text in re.findall(r"^(#+) ([^\n]*)((?:```.*?```|(?!^#+ ).)*)", page, re.DOTALL | re.MULTILINE):
        named = {level: tables for level, tables in named.items() if level < len(marks)}
        named[len(marks)] = tables_in(heading) or named.get(len(marks) - 1, [])
        yield named[len(marks)], text


def key_rows(page):
    """Each row of a Markdown table of keys and defaults, with the TOML table that it describes.

    That table is named in the header, or else by the heading, or else in the section's text above the rows.
    """
    for named, text in sections(page):
        for found in re.finditer(r"^\|([^|]*)\| Default \|.*\n.*\n((?:\|.*\n)+)", text, re.MULTILINE):
            for table in tables_in(found[1]) or named or tables_in(text[: found.start()]):
                yield from ((table, row) for row in found[2].splitlines())


def models_in(annotation):
    if get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, Table):
        yield annotation
    for part in get_args(annotation):
        yield from models_in(part)


def site_keys(model=Site, table=""):
    """Each key as (its table, its name, the table that it opens or None). Tables have the manual's names."""
    for key, field in model.model_fields.items():
        inner, opened = next(models_in(field.annotation), None), f"{table}.{key}".lstrip(".")
        if get_origin(field.annotation) is dict or table.startswith("inputs"):
            opened = f"{opened.partition('.')[0]}.NAME"
        yield table, key, inner and opened
        if inner:
            yield from site_keys(inner, opened)


def undocumented(pages):
    """A key needs a row among its own table's. The keys of a small inline table may be shown in that table's row."""
    rows, shown = {}, defaultdict(set)
    for page in pages:
        for table, row in key_rows(page):
            rows.setdefault(table, {}).update(dict.fromkeys(code_in(row.split("|")[1]), row))
        for named, text in sections(page):
            for table in named:
                shown[table] |= code_in(text)

    def is_documented(table, key, opened):
        parent, _, name = table.rpartition(".")
        if table == "inputs" or (opened and opened == table):  # the inputs, and the parts of one, share their rows
            return key in shown["inputs.NAME"]
        if table and table not in rows:
            return key in code_in(rows.get(parent, {}).get(name, ""))
        return key in rows[table] if table else opened in rows or f"{opened}.NAME" in rows

    return {f"{table}.{key}".lstrip(".") for table, key, opened in site_keys() if not is_documented(table, key, opened)}


def test_every_key_of_the_site_file_is_documented_with_its_own_table():
    assert undocumented(PAGES.values()) == set()


@pytest.mark.parametrize(
    ("page", "key", "missed"),
    [
        ("site-file", "host", {"api.host", "api.port"}),  # other tables have keys of these names
        ("site-file", "min_import_kw", {"grid.min_import_kw"}),  # another page names it too
        ("site-file", "downtime", {f"generators.downtime{key}" for key in ("", ".start", ".end", ".unit")}),
        ("prices", "rate_per_kw", {"grid.demand_charges.rate_per_kw"}),  # its section's example shows it too
        ("batteries", "capacity_kw", {"heaters.capacity_kw"}),
        ("meters", "lag_seconds", {"inputs.NAME.lag_seconds"}),
    ],
)
def test_a_key_whose_row_is_removed_is_missed(page, key, missed):
    path = ROOT / f"docs/{page}.md"
    without = PAGES | {path: re.sub(rf"^\| `{key}`.*\n", "", PAGES[path], flags=re.MULTILINE)}
    assert undocumented(without.values()) - undocumented(PAGES.values()) == missed


def test_every_key_of_a_profile_and_every_command_is_named():
    tables = [each for each in vars(profile).values() if isinstance(each, type) and issubclass(each, Table)]
    assert {key for table in tables for key in table.model_fields} - code_in(PAGES[ROOT / "docs/profiles.md"]) == set()
    commands = {command.name or command.callback.__name__.replace("_", "-") for command in app.registered_commands}
    assert commands - code_in(MANUAL, r"[\w-]+") == set()


async def test_every_route_and_metric_is_named(rig):
    rig = await rig()
    await rig.tick()
    async with rig.client() as client:
        metrics = re.findall(r"# TYPE chasectl_(\w+?)(?<!_created) ", (await client.get("/metrics")).text)
    routes = [f"{method.upper()} {path}" for path, methods in rig.app.openapi()["paths"].items() for method in methods]
    assert len(metrics) > 30
    assert [name for name in (*metrics, *routes) if f"`{name}`" not in PAGES[ROOT / "docs/api.md"]] == []


@pytest.mark.parametrize("text", re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL), ids=lambda text: text.split()[0])
def test_an_example_is_valid(text, tmp_path):
    tables = tomllib.loads(text)
    if "points" in tables:
        (tmp_path / "example.toml").write_text(text)
        assert profile.load_profile("example.toml", tmp_path).points
    else:
        assert make_site(buses={"meters": {"host": "127.0.0.1"}}, **tables).plant.units


def test_links_lead_somewhere():
    for path, text in PAGES.items():
        for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
            target = (path.parent / file).resolve() if file else path
            headings = re.findall(r"^#+ (.*)", PAGES.get(target, ""), re.MULTILINE)
            assert target.exists(), (path, file)
            assert not anchor or anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings], (
                anchor
            )


def test_the_generated_tables_are_current():
    assert alarm_table() in PAGES[ROOT / "docs/alarms.md"] and key_index() in PAGES[ROOT / "docs/keys.md"]
    assert set(ADVICE) == set(get_args(AlarmKind))


@pytest.mark.parametrize("path", sorted((ROOT / "chasectl/sites").glob("*.toml")), ids=lambda path: path.stem)
def test_the_schema_accepts_the_examples_and_no_misspelt_key(path):
    schema, tables = json.loads(chasectl("schema").stdout), tomllib.loads(path.read_text())
    jsonschema.validate(tables, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(tables | {"site": tables["site"] | {"slot_minute": 5}}, schema)
