"""Format version 0002: a slot's fuel and emissions. They stay null in older slots, where they are not known."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    for name in ("fuel_kw", "emissions_kg", "baseline_emissions_kg"):
        op.add_column("slots", sa.Column(name, sa.Double))
