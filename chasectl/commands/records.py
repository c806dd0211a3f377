"""Commands that work on the database directly. All but `restore` work while the service runs."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from chasectl.commands.options import DataDir, Shadow, SitePath


def backup(
    site_path: SitePath,
    destination: Annotated[Path, typer.Argument(metavar="FILE", help="The SQLite file to make.")],
    data_dir: DataDir = None,
) -> None:
    """Copy the whole database to one file."""
    from chasectl.storage import opened_store
    from controller.site.file import load_site
    from controller.store.database import backup as write_backup

    with opened_store(load_site(site_path), data_dir, upgrade=False) as engine:
        write_backup(engine, destination)
    print(f"Wrote {destination}.")


def restore(
    site_path: SitePath,
    source: Annotated[Path, typer.Argument(metavar="FILE", help="A file made by `backup`.")],
    data_dir: DataDir = None,
) -> None:
    """Load a backup into an empty database. It never overwrites data."""
    from chasectl.storage import opened_store
    from controller.site.file import load_site
    from controller.store.database import restore as load_backup

    with opened_store(load_site(site_path), data_dir, create=True, upgrade=False) as engine:
        load_backup(source, engine)
    print(f"Restored {source}.")


def export(
    site_path: SitePath,
    what: Annotated[Literal["decisions", "slots", "events", "commands"], typer.Argument()] = "decisions",
    since: Annotated[
        str | None, typer.Option(help="An ISO date or time; without an offset, the site's local time.")
    ] = None,
    until: Annotated[str | None, typer.Option(help="Likewise. It is not included.")] = None,
    data_dir: DataDir = None,
    shadow: Shadow = False,
) -> None:
    """Write stored records as CSV on standard output."""
    from chasectl.exporting import export_csv
    from chasectl.storage import opened_store, records_name
    from chasectl.wording import moment
    from controller.site.file import load_site
    from controller.store.history import History

    site = load_site(site_path)
    period = moment("--since", since, site.plant.zone), moment("--until", until, site.plant.zone)
    with opened_store(site, data_dir) as engine:
        export_csv(History(engine, records_name(site, shadow)), what, *period)
