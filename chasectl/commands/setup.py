"""Commands for setting up a site."""

import json
from dataclasses import asdict
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from chasectl.commands.options import Example, Json, SitePath
from controller.errors import InputError


def init(
    path: Annotated[Path, typer.Argument(help="The file to write.")] = Path("site.toml"),
    site: Annotated[Example | None, typer.Option(help="Begin from this kind of site.")] = None,
) -> None:
    """Write a commented site file, wired to the simulated plant."""
    try:
        with path.open("xb") as out:
            out.write(resources.files("chasectl").joinpath(f"sites/{site or 'example'}.toml").read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    print(f"Wrote {path}. Edit it, then run: chasectl check {path}")


def check(site_path: SitePath, as_json: Json = False) -> None:
    """Validate a site file and show its guarantee and its units' break-even prices."""
    from chasectl.wording import (
        describe_flexible,
        describe_guarantee,
        describe_inputs,
        describe_site,
        describe_units,
        note,
        warn_of_slips,
    )
    from controller.scheduling.guarantee import guarantee
    from controller.site.economics import loads_of
    from controller.site.file import load_site
    from drivers.modbus.wiring import Wiring

    site = load_site(site_path)
    for warning in Wiring(site, read_only=True).warnings():
        note(f"warning: {warning}")
    warn_of_slips(site, site.chosen_policy)
    bound = guarantee(site.plant, site.chosen_policy)
    if as_json:
        generators = [
            {
                "name": keys.name,
                "heating_value": keys.heating_value,
                "loads": [at._asdict() for at in loads_of(site, keys)],
            }
            for keys in site.generators
        ]
        about = {"site": site.site.name, "policy": site.policy.name, "guarantee": asdict(bound)}
        print(json.dumps(about | {"generators": generators}, indent=2))
    else:
        equipment = [*describe_inputs(site), *describe_units(site), *describe_flexible(site)]
        print("\n".join([*describe_site(site), *equipment, *describe_guarantee(site, site.chosen_policy, bound)]))


def probe(
    site_path: SitePath,
    objects: Annotated[
        str | None, typer.Option(metavar="DEVICE", help="List the objects of the device in [bacnet.DEVICE] instead.")
    ] = None,
) -> None:
    """Read every device once, and write nothing. Exits 1 if one cannot be read."""
    import asyncio

    from chasectl.probing import show_devices, show_objects
    from controller.site.file import load_site

    site = load_site(site_path)
    if not asyncio.run(show_devices(site) if objects is None else show_objects(site, objects)):
        raise typer.Exit(1)


def schema() -> None:
    """Print the site file's JSON Schema, with which an editor completes and checks its keys."""
    from controller.site.index import json_schema

    print(json.dumps(json_schema(), indent=2))
