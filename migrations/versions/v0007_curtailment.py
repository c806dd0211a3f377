"""Format version 0007: the solar power that a slot gave up, and for how long the sun's offer was only guessed."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    for name in ("curtailed_kw", "guessed_sun_seconds"):
        op.add_column("slots", sa.Column(name, sa.Double))
