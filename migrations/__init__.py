"""Alembic migrations of the store, applied when the service starts."""
