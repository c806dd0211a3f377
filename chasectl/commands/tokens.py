"""Commands for API tokens. A running service notices a change within a second."""

import getpass
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from chasectl.commands.options import DataDir, SitePath

if TYPE_CHECKING:
    from controller.store.tokens import Tokens

app = typer.Typer(help="Create, list and revoke API tokens.", no_args_is_help=True, rich_markup_mode=None)
Name = Annotated[str, typer.Argument(help="Who or what holds it. The audit trail shows this name.")]


@contextmanager
def _tokens(site_path: Path, data_dir: Path | None, create: bool = False) -> Iterator["Tokens"]:
    from chasectl.storage import opened_store
    from controller.site.file import load_site
    from controller.store.tokens import Tokens

    site = load_site(site_path)
    with opened_store(site, data_dir, create) as engine:
        yield Tokens(engine, site.site.name)


def _author() -> str:
    try:
        user = os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        user = f"user {os.getuid()}"
    return f"{user[:60]} (command line)"


@app.command()
def create(
    site_path: SitePath,
    name: Name,
    role: Annotated[Literal["viewer", "source", "operator"], typer.Option(help="`source` pushes data.")] = "viewer",
    data_dir: DataDir = None,
) -> None:
    """Make a token and print it. It cannot be shown again."""
    with _tokens(site_path, data_dir, create=True) as tokens:
        print(tokens.create(name, role, _author(), time.time()))


@app.command("list")
def show(site_path: SitePath, data_dir: DataDir = None) -> None:
    """List the tokens in force."""
    with _tokens(site_path, data_dir) as tokens:
        for holder in tokens.holders().values():
            print(f"{holder.role:<10}{holder.name}")


@app.command()
def revoke(site_path: SitePath, name: Name, data_dir: DataDir = None) -> None:
    """Revoke a token."""
    with _tokens(site_path, data_dir) as tokens:
        tokens.revoke(name, _author(), time.time())
    print(f"Revoked {name}.")
