"""Named API tokens. Only their digests are stored."""

from __future__ import annotations

import hashlib
import re
import secrets
from typing import Literal, NamedTuple

from sqlalchemy import Connection, Engine, insert, select, update

from controller.errors import InputError
from controller.store.database import for_writing
from controller.store.schema import events, tokens

Role = Literal["viewer", "source", "operator"]
ENVIRONMENT_TOKENS: dict[str, Role] = {"CHASECTL_VIEWER_TOKEN": "viewer", "CHASECTL_TOKEN": "operator"}


class Holder(NamedTuple):
    name: str
    role: Role


def digest_of(secret: str) -> str:
    """Tokens are 256 random bits, so a fast hash is enough."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def new_secret() -> str:
    return "chase_" + secrets.token_urlsafe(32)


class Tokens:
    def __init__(self, engine: Engine, site: str) -> None:
        self._engine, self._site = engine, site
        self._live = (tokens.c.site == site) & tokens.c.revoked_at.is_(None)

    def create(self, name: str, role: Role, author: str, time: float) -> str:
        if not re.fullmatch(r"\w[\w .@-]{0,62}", name) or name in (*ENVIRONMENT_TOKENS, "chasectl"):
            raise InputError(f"{name!r} cannot name a token; use up to 63 letters, digits, spaces and . @ - _")
        secret = new_secret()
        with for_writing(self._engine).begin() as connection:
            if connection.scalar(select(tokens.c.name).where(self._live, tokens.c.name == name)):
                raise InputError(f"a token named {name!r} exists; revoke it first")
            row = {
                "digest": digest_of(secret),
                "site": self._site,
                "name": name,
                "role": role,
                "created_at": time,
            }
            connection.execute(insert(tokens), row)
            self._audit(connection, time, "token_created", name, author, f"role {role}")
        return secret

    def revoke(self, name: str, author: str, time: float) -> None:
        with for_writing(self._engine).begin() as connection:
            change = update(tokens).where(self._live, tokens.c.name == name).values(revoked_at=time)
            if not connection.execute(change).rowcount:
                raise InputError(f"there is no token named {name!r}")
            self._audit(connection, time, "token_revoked", name, author, "revoked")

    def holders(self) -> dict[str, Holder]:
        """The tokens in force, by digest."""
        query = select(tokens.c.digest, tokens.c.name, tokens.c.role).where(self._live).order_by(tokens.c.name)
        with self._engine.connect() as connection:
            return {digest: Holder(name, role) for digest, name, role in connection.execute(query)}

    def _audit(self, connection: Connection, time: float, kind: str, name: str, author: str, message: str) -> None:
        row = {
            "site": self._site,
            "time": time,
            "kind": kind,
            "subject": name,
            "author": author,
            "message": message,
        }
        connection.execute(insert(events), row)
