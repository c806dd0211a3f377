"""What a run of the controller begins with: its options, and what it inherits from the run before."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from controller.runtime import checkpoint
from controller.runtime.checkpoint import Checkpoint
from controller.runtime.devices import identity
from controller.runtime.operator import overrides
from controller.runtime.ports import Archive, PriceSource, WeatherSource
from controller.runtime.saved_books import Totals
from controller.scheduling.policy import Policy
from controller.site.file import Site


class Setup(NamedTuple):
    """How one run of the controller differs from plain live control."""

    shadow: bool = False
    confirmed_wiring: str | None = None  # the code that vouches for a change of wiring
    saves: bool = True  # whether it keeps a checkpoint, and stores its slots
    policy: Policy | None = None  # instead of the site's
    prices: PriceSource | None = None  # instead of the site's feed, readings and tariff
    weather: WeatherSource | None = None  # instead of the site's feed and pushes


class Inheritance(NamedTuple):
    """What an earlier run has saved, and how that fits a site file which may have been edited since."""

    saved: Checkpoint | None
    overrides: list[dict[str, Any]]
    new_names: Mapping[str, str] = {}  # for each saved device that is still installed, its name now
    changes: tuple[str, ...] = ()  # of the wiring, for the audit trail
    other_kind: frozenset[str] = frozenset()  # names to which a saved "on" would now mean something else


def inherit(site: Site, archive: Archive, setup: Setup) -> Inheritance:
    """Refuses to go on if the wiring has changed in a way that only a person can vouch for."""
    saved, rows = _saved_state(site, archive, setup)
    if saved is None:
        return Inheritance(None, rows)
    match = identity.match(site, saved, {row["unit"] for row in rows if not row.get("is_waiting")})
    if not setup.shadow:
        identity.require_confirmation(site, match.concerns, setup.confirmed_wiring)
    return Inheritance(saved, rows, match.new_names, (*match.concerns, *match.renamed), match.other_kind)


def _saved_state(site: Site, archive: Archive, setup: Setup) -> tuple[Checkpoint | None, list[dict[str, Any]]]:
    """The checkpoint and the overrides. A site that has a new name takes over its old one's, but not its totals."""
    saved = checkpoint.load(archive.document(checkpoint.DOCUMENT))
    if saved or setup.shadow or not (former := identity.under_another_name(site, archive)):
        return saved, archive.document(overrides.DOCUMENT) or []
    identity.require_confirmation(site, former.concerns, setup.confirmed_wiring)
    books = former.saved.books._replace(totals=Totals())
    return former.saved._replace(books=books), former.overrides
