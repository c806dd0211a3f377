"""What routes are given: the controller's view and commands, its history, and the caller."""

import asyncio
from collections.abc import Awaitable, Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Annotated, TypeVar

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from sqlalchemy.exc import SQLAlchemyError

from api.access import OPERATORS, READERS, SOURCES, Access
from api.metrics import Metrics
from api.views import Views
from controller.runtime.operator.commands import Commands
from controller.runtime.operator.view import Publisher
from controller.store.database import cause_of
from controller.store.history import History
from controller.store.tokens import Holder, Role

T = TypeVar("T")
_STORE_WAIT_SECONDS = 3
_QUERY_WAIT_SECONDS = 10


class Context:
    def __init__(self, publisher: Publisher, commands: Commands, history: History, access: Access) -> None:
        self.publisher, self.commands, self.history, self.access = publisher, commands, history, access
        self.site = publisher.site
        self.views = Views(publisher)
        self.metrics = Metrics(publisher, self.views)
        # One thread, so that any number of clients compete with the control loop as one.
        self._reader = ThreadPoolExecutor(1, "history")

    async def query(self, read: Callable[[], T]) -> T:
        try:
            return await asyncio.wait_for(asyncio.wrap_future(self._reader.submit(read)), _QUERY_WAIT_SECONDS)
        except (SQLAlchemyError, TimeoutError) as error:
            raise HTTPException(503, f"the database cannot be read: {cause_of(error)}") from None


async def is_stored(flush: Future[bool]) -> bool:
    done, _ = await asyncio.wait([asyncio.wrap_future(flush)], timeout=_STORE_WAIT_SECONDS)
    return bool(done) and flush.result()


async def _context(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


_bearer = HTTPBearer(auto_error=False)


def _needs(roles: tuple[Role, ...]) -> Callable[..., Awaitable[Holder]]:
    async def caller(
        request: Request, given: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
    ) -> Holder:
        return await (await _context(request)).access.admit(request, given.credentials if given else None, roles)

    return caller


Running = Annotated[Context, Depends(_context)]
Operator = Annotated[Holder, Depends(_needs(OPERATORS))]
Source = Annotated[Holder, Depends(_needs(SOURCES))]
READER = Depends(_needs(READERS))
