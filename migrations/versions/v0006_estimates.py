"""Format version 0006: how much of a slot's saving rests on estimates.

It stays null in older slots. All of their heat and fuel were estimates, so 0 would be false.
"""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    for name in ("estimated_heat_worth", "estimated_fuel_cost"):
        op.add_column("slots", sa.Column(name, sa.Double))
