"""The instance lock, against a PostgreSQL server that stops and starts."""

import select
import socket
import threading
import time
from contextlib import contextmanager, suppress

import psycopg
import pytest
from sqlalchemy import insert, make_url

from chasectl import instance
from controller.errors import InputError
from controller.store import schema
from controller.store.database import connect, migrate
from tests.support.processes import eventually
from tests.support.sites import make_site

HOLDERS = "SELECT pid FROM pg_locks JOIN pg_database d ON d.oid = database WHERE locktype = 'advisory' AND granted AND datname = current_database()"


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(instance, "CHECK_SECONDS", 0.05)


@pytest.fixture
def url(postgres):
    return postgres.new_url()


@pytest.fixture
def gateway(tmp_path_factory):
    """Each has its own folder and connections, as on its own machine."""

    @contextmanager
    def started(url, name="plant"):
        engine, folder = connect(url), tmp_path_factory.mktemp("gateway")
        try:
            migrate(engine, folder)
            with instance.sole_instance(make_site(), name, folder, engine, False) as held:
                yield held
        finally:
            engine.dispose()

    return started


def holders(url):
    with psycopg.connect(url) as connection:
        return [pid for (pid,) in connection.execute(HOLDERS)]


def record(url, name):
    engine = connect(url)
    with engine.begin() as connection:
        connection.execute(insert(schema.documents), {"site": name, "name": "batch", "body": '""'})
    engine.dispose()


class Cable:
    """A link to the server that can be pulled."""

    def __init__(self, url):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._port, self._near, self._far = make_url(url).port, [], []
        self.url = url.replace(f":{self._port}/", f":{self._listener.getsockname()[1]}/")
        self.plugged = True
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while near := self._listener.accept()[0]:
                self._near.append(near)
                if self.plugged:
                    self._far.append(socket.create_connection(("127.0.0.1", self._port)))
                    threading.Thread(target=self._relay, args=(near, self._far[-1]), daemon=True).start()
                else:
                    near.close()

    def _relay(self, near, far):
        with suppress(OSError, ValueError):
            while data := (source := select.select([near, far], [], [])[0][0]).recv(65536):
                (far if source is near else near).sendall(data)

    def pull(self, server_notices):
        self.plugged = False
        for end in self._near + self._far * server_notices:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def close(self):
        self.pull(server_notices=True)
        self._listener.shutdown(socket.SHUT_RDWR)
        for end in [self._listener, *self._near, *self._far]:
            end.close()


@pytest.fixture
def cable(url):
    cable = Cable(url)
    yield cable
    cable.close()


def test_the_lock_is_taken_again_after_an_outage_and_released_at_the_end(postgres, url, gateway):
    with gateway(url) as running, gateway(url, "neighbour") as neighbour, gateway(postgres.new_url()) as namesake:
        postgres.stop()
        try:
            time.sleep(0.5)
            assert running.lost is None
        finally:
            postgres.start()
        eventually(lambda: len(holders(url)) == 2)
        with pytest.raises(InputError, match="lock in the database"), gateway(url):
            pass
        time.sleep(0.3)
        assert [running.lost, neighbour.lost, namesake.lost] == [None] * 3
    eventually(lambda: not holders(url))


def test_a_gateway_that_starts_with_the_server_loses_to_the_one_that_ran(postgres, url, gateway, monkeypatch):
    monkeypatch.setattr(instance, "CHECK_SECONDS", 2.5)  # so that the newcomer would come first
    with gateway(url) as running:
        record(url, "plant")
        postgres.stop()
        postgres.start()
        with pytest.raises(InputError, match="lock in the database"), gateway(url):
            pass
        assert running.lost is None and len(holders(url)) == 1


def test_a_site_without_records_does_not_wait_for_a_young_server(url, gateway, monkeypatch):
    with gateway(url, "neighbour"):
        record(url, "neighbour")
    with psycopg.connect(url) as connection:
        (age,) = connection.execute("SELECT now() - pg_postmaster_start_time()").fetchone()
    monkeypatch.setattr(instance, "HEAD_START_SECONDS", age.total_seconds() + 60)
    began = time.monotonic()
    with gateway(url):
        assert time.monotonic() - began < 30


def test_a_lock_that_a_rival_took_is_lost_for_good(url, cable, gateway):
    with gateway(cable.url) as running:
        cable.pull(server_notices=True)
        eventually(lambda: not holders(url))
        with gateway(url) as rival:
            assert running.lost is None
            cable.plugged = True
            message = eventually(lambda: running.lost)
            assert "another chasectl took over plant" in message and "hidden-password" not in message
            assert rival.lost is None
        eventually(lambda: not holders(url))
        time.sleep(0.3)
        assert running.lost == message and not holders(url)


def test_its_own_broken_connection_is_not_a_rival(url, cable, gateway):
    with gateway(cable.url) as running:
        before = holders(url)
        cable.pull(server_notices=False)
        time.sleep(0.3)
        assert holders(url) == before
        cable.plugged = True
        eventually(lambda: running.lost or holders(url) not in (before, []))
        time.sleep(0.3)
        assert running.lost is None and len(holders(url)) == 1


def test_with_sqlite_the_folder_is_the_lock(tmp_path):
    arguments = make_site(), "plant", tmp_path, connect(f"sqlite:///{tmp_path}/records"), False
    with instance.sole_instance(*arguments) as running:
        with pytest.raises(InputError, match="already running"), instance.sole_instance(*arguments):
            pass
        assert running.lost is None
