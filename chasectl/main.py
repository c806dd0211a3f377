"""The `chasectl` command. Each command imports what it needs when it runs, so that all start quickly."""

from __future__ import annotations

import io
import logging
import os
import sys
import time
from typing import Annotated

import typer

from chasectl.commands import analyse, commission, importing, live, notify, operate, records, setup, tokens
from chasectl.commands.repeats import Commands
from controller.errors import InputError

app = typer.Typer(
    cls=Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for commands in (
    (live.demo, setup.init, setup.check, setup.schema, setup.probe),
    (commission.commission, commission.measure, live.run, live.simulate),
    (analyse.backtest, analyse.study, analyse.replay),
    (operate.status, operate.override, operate.outage_risk),
    (records.statement, records.export, records.backup, records.restore),
):
    for command in commands:
        app.command()(command)
app.command("import")(importing.import_files)
app.add_typer(notify.app, name="notify")
app.add_typer(tokens.app, name="token")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print("chasectl", version("chasectl"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Schedules and commands the CHP units of a microgrid."""


def main() -> None:
    # Our matrices are small: more threads would only cost memory and compete with the control loop.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # looking for them reads every installed package
    if isinstance(sys.stdout, io.TextIOWrapper):  # files are always UTF-8; a terminal shows what it can
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    logging.Formatter.converter = time.gmtime
    logging.basicConfig(
        level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s", datefmt="%Y-%m-%dT%H:%M:%SZ"
    )
    logging.getLogger("controller").setLevel(logging.INFO)
    try:
        app(prog_name="chasectl")
    except InputError as error:
        print(f"chasectl: {error}", file=sys.stderr)
        sys.exit(2)
