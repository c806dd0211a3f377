"""Format version 0008: a slot's cooling, own gas, boilers, unserved load, and cost under today's rule."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

_COLUMNS = (
    *("cold_kw", "chiller_kw", "chiller_heat_kw", "chiller_cold_kw", "own_cold_kw", "own_cooling_kw"),
    *("wasted_cold_kw", "cold_kwh", "boiler_heat_kw", "own_gas_kw", "burnt_gas_kw", "backup_gas_kw", "flared_kw"),
    *("gas_kwh", "rule_cost", "unserved_kw"),
)


def upgrade() -> None:
    for name in _COLUMNS:
        op.add_column("slots", sa.Column(name, sa.Double))
