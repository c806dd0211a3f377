"""Format version 0001."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_SLOT_FIGURES = (
    "measured_seconds demand_kw renewable_kw heat_kw price_per_kwh generation_kw unit_heat_kw "
    "import_kw export_kw boiler_kw dumped_kw tank_kwh cost baseline_cost"
)


def _required(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False)


def _create_log(name: str, *columns: sa.Column[Any]) -> None:
    key = sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True)
    op.create_table(name, key, _required("site", sa.String(80)), _required("time", sa.Double), *columns)
    op.create_index(f"{name}_by_time", name, ["site", "time", "id"])


def upgrade() -> None:
    _create_log("decisions", _required("summary", sa.Text), _required("replay", sa.Text))
    _create_log(
        "events",
        _required("kind", sa.String(40)),
        sa.Column("subject", sa.String(80)),
        _required("author", sa.String(80)),
        _required("message", sa.Text),
    )
    _create_log(
        "commands",
        _required("unit", sa.String(80)),
        sa.Column("run", sa.Boolean),
        sa.Column("setpoint_kw", sa.Double),
        _required("outcome", sa.String(16)),
        _required("reason", sa.Text),
    )
    _create_log("slots", *(_required(n, sa.Double) for n in _SLOT_FIGURES.split()), _required("starts", sa.Integer))
    op.create_table(
        "documents",
        sa.Column("site", sa.String(80), primary_key=True),
        sa.Column("name", sa.String(40), primary_key=True),
        _required("body", sa.Text),
    )
    op.create_table(
        "tokens",
        sa.Column("digest", sa.String(64), primary_key=True),
        _required("site", sa.String(80)),
        _required("name", sa.String(80)),
        _required("role", sa.String(16)),
        _required("created_at", sa.Double),
        sa.Column("revoked_at", sa.Double),
    )
