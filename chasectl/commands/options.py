"""Arguments that several commands share."""

import math
from pathlib import Path
from typing import Annotated, Literal

import typer


def finite(value: float | None) -> float | None:
    """A range check lets "nan" through."""
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("must be a number")
    return value


Example = Literal["sewage", "trigeneration", "island"]  # the made-up sites beside the usual one
SitePath = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
TracePath = Annotated[
    Path, typer.Argument(metavar="TRACE", help="Demand, heat and prices, as CSV, a workbook or a zip.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
DataDir = Annotated[Path | None, typer.Option(help="Where the database is kept, instead of store.data_dir.")]
Shadow = Annotated[bool, typer.Option("--shadow", help="Use the records of shadow mode.")]
