"""The store and its migrations, on SQLite and on PostgreSQL."""

import shutil
import sqlite3
from contextlib import ExitStack

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import event, inspect, text

from chasectl.instance import sole_instance
from controller.errors import InputError
from controller.store import database, schema
from controller.store.database import SCRIPTS, backup, connect, migrate, restore, revision_of, upgrade
from controller.store.history import History
from controller.store.recorder import Recorder
from controller.store.tokens import Tokens
from tests.support.rig import CHEAP
from tests.support.sites import make_site

NEXT = """
import sqlalchemy as sa
from alembic import op
revision, down_revision = "9999", "{}"
def upgrade():
    op.add_column("events", sa.Column("extra", sa.Text))
    {}
"""


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request, tmp_path):
    return (
        f"sqlite:///{tmp_path}/test.sqlite3"
        if request.param == "sqlite"
        else request.getfixturevalue("postgres").new_url()
    )


@pytest.fixture
def engine(url, tmp_path):
    engine = connect(url)
    migrate(engine, tmp_path)
    yield engine
    engine.dispose()


def record(engine, site="a", count=5):
    recorder = Recorder(engine, site, 3600)
    for number in range(count):
        recorder.event(1e9 + number // 2, "note", f"{site}'); DROP TABLE events; --\x00 {number}")
    recorder.put("doc", {"site": site})
    assert recorder.flush().result()
    return recorder


def messages(engine, site="a"):
    return [row["message"] for row in History(engine, site).scan(schema.events)]


@pytest.mark.parametrize(
    "make",
    [lambda e, folder: migrate(e, folder), lambda e, _: upgrade(e, SCRIPTS, "head")],
    ids=["new", "migrated"],
)
def test_a_new_database_and_the_migrations_give_the_same_format(url, tmp_path, make):
    engine = connect(url)
    make(engine, tmp_path)
    with engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []
        assert revision_of(connection) == ScriptDirectory(str(SCRIPTS)).get_current_head() == schema.REVISION


@pytest.mark.parametrize("fails", [False, True])
def test_a_migration_follows_a_backup_and_is_all_or_nothing(engine, tmp_path, fails):
    record(engine)
    scripts = shutil.copytree(SCRIPTS, tmp_path / "scripts")
    (scripts / "versions/next.py").write_text(NEXT.format(schema.REVISION, 'op.execute("nonsense")' * fails))
    with pytest.raises(InputError) if fails else ExitStack():
        migrate(engine, tmp_path, scripts, "9999")
    assert ("extra" in [column["name"] for column in inspect(engine).get_columns("events")]) != fails
    assert messages(connect(f"sqlite:///{tmp_path}/before-9999.sqlite3")) == messages(engine) != []
    if not fails:
        with pytest.raises(InputError, match="later release"):
            migrate(engine, tmp_path)


def test_sites_share_a_database_and_pages_miss_nothing(engine):
    record(engine, "a"), record(engine, "b", 3)
    history, seen = History(engine, "a"), []
    while page := history.page(schema.events, 2, seen[-1]["id"] if seen else None):
        seen += page
    assert [row["message"][-1] for row in seen] == list("43210")
    assert len(history.page(schema.events, 9, since=1e9 + 1, until=1e9 + 2)) == 2
    assert History(engine, "b").document("doc") == {"site": "b"}
    Tokens(engine, "a").create("ops", "operator", "me", 0)
    assert Tokens(engine, "b").holders() == {}


def test_a_backup_restores_into_either_kind_of_database(engine, tmp_path, postgres):
    record(engine)
    backup(engine, tmp_path / "copy")
    for url in (f"sqlite:///{tmp_path}/new.sqlite3", postgres.new_url()):
        target = connect(url)
        restore(tmp_path / "copy", target)
        record(target, count=1)
        assert messages(target)[:-1] == messages(engine)
        with target.connect() as connection:
            assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []
    with pytest.raises(InputError, match="already exists"):
        backup(engine, tmp_path / "copy")


def test_retention_spares_decisions_and_the_audit_trail_unless_asked(engine):
    recorder, history = record(engine), History(engine, "a")
    recorder.add(schema.decisions, time=1.0, summary="{}", replay="{}")
    for run in (None, True):
        recorder.add(schema.commands, time=1e9, unit="u", run=run, setpoint_kw=1.0, outcome="done", reason="")
    for audit_before, expected in ((None, [1, 5, 1]), (1e9 + 1, [0, 3, 0])):
        recorder.prune(2e9, audit_before)
        assert recorder.flush().result()
        assert [
            len(list(history.scan(table))) for table in (schema.decisions, schema.events, schema.commands)
        ] == expected


def test_a_commit_whose_answer_was_lost_is_not_stored_twice(engine, monkeypatch):
    recorder, write = Recorder(engine, "a", 3600), Recorder._write

    def lose_the_answer(self, batch, again):
        write(self, batch, again)
        self._unsure = batch
        raise OSError("connection lost")

    monkeypatch.setattr(Recorder, "_write", lose_the_answer)
    recorder.event(1, "note", "once")
    assert not recorder.flush().result()
    monkeypatch.undo()
    assert recorder.flush().result() and messages(engine) == ["once"]


def test_the_buffer_is_bounded_and_drops_setpoints_first(engine):
    recorder = Recorder(engine, "a", 3600, max_waiting=10)
    for number in range(8):
        recorder.event(1, "note", str(number))
        recorder.add(schema.commands, time=1.0, unit="u", run=None, setpoint_kw=1.0, outcome="done", reason="")
    assert (recorder.waiting, recorder.dropped) == (10, 6)
    assert recorder.flush().result() and len(messages(engine)) == 8


async def test_writes_are_batched(rig):
    site, commits = await rig(price=CHEAP), []
    await site.run(1)
    await site.flush()
    event.listen(site.engine, "commit", commits.append)
    await site.run(30)
    assert 0 < len(commits) <= 4  # for 60 ticks


@pytest.mark.parametrize("trouble", ["locked", "full", "unreachable"])
async def test_database_trouble_does_not_stop_control_and_loses_nothing(rig, request, trouble):
    postgres = request.getfixturevalue("postgres") if trouble == "unreachable" else None
    site = await rig(price=CHEAP, url=postgres and postgres.new_url())
    await site.run(1)
    await site.flush()
    client = site.client()
    if trouble == "locked":
        other = sqlite3.connect(site.folder / "test.sqlite3", isolation_level=None)
        other.execute("BEGIN IMMEDIATE")
        repair = other.close
    elif trouble == "full":
        pages = [1]
        event.listen(
            site.engine,
            "checkout",
            lambda connection, *_: connection.execute(f"PRAGMA max_page_count = {pages[0]}"),
        )
        site.recorder.event(site.clock.now(), "note", "x" * 20_000)
        repair = lambda: pages.insert(0, 10**6)  # noqa: E731
    else:
        postgres.stop()
        repair = postgres.start
    try:
        answer = (await client.put("/api/v1/overrides/chp-1", json={"mode": "on", "reason": "test"})).json()
        await site.run(31)
        assert not answer["stored"] and "not yet stored" in answer["warning"]
        assert site.running[0] and ("database", None) in site.alarms
        assert "hidden-password" not in (await client.get("/api/v1/status")).text
        assert (await client.get("/api/v1/events")).status_code == (503 if postgres else 200)
    finally:
        repair()
    while not await site.flush():
        pass
    await site.tick()
    assert not site.alarms and len(await site.rows(schema.decisions)) == site.control.slots.count
    assert site.history.document("overrides")[0]["unit"] == "chp-1"


def test_a_second_gateway_on_the_same_postgresql_is_refused(postgres, tmp_path):
    engine, site = connect(postgres.new_url()), make_site()
    (tmp_path / "other").mkdir()
    with sole_instance(site, "a", tmp_path, engine, False), sole_instance(site, "b", tmp_path, engine, False):
        with (
            pytest.raises(InputError, match="lock in the database"),
            sole_instance(site, "a", tmp_path / "other", engine, False),
        ):
            pass
        with engine.connect() as connection:
            assert connection.scalar(text("SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'")) == 2


@pytest.mark.parametrize(
    "url",
    ["mysql://u:hidden-password@h/d", "hidden-password", "postgresql://u:hidden-password@127.0.0.1:1/d"],
)
def test_no_error_repeats_a_password(url, tmp_path):
    with pytest.raises(InputError) as error:
        database.migrate(connect(url), tmp_path)
    assert "hidden-password" not in str(error.value)
