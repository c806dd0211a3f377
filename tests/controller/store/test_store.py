"""The store and its migrations, on SQLite and on PostgreSQL."""

import shutil
import sqlite3
from contextlib import ExitStack, closing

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
from tests.support.processes import eventually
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


def add_one_of_each(recorder, time):
    recorder.event(time, "note", "")
    recorder.add(schema.decisions, time=time, summary="{}", replay="{}")
    figures = dict.fromkeys((*schema.SLOT_MEANS, "measured_seconds", "tank_kwh", "cost", "baseline_cost"), 0.0)
    recorder.add(schema.slots, time=time, starts=0, **figures)
    for run in (None, True, False):
        recorder.add(schema.commands, time=time, unit="u", run=run, setpoint_kw=1.0, outcome="done", reason="")


def times_left(engine, site="a"):
    """The times of the setpoints, and those of each other kind of record."""
    history = History(engine, site)
    kinds = [[row for row in history.scan(schema.commands) if row["run"] is run] for run in (None, True, False)]
    kinds += [history.scan(table) for table in (schema.decisions, schema.events, schema.slots)]
    setpoints, *others = [[row["time"] for row in rows] for rows in kinds]
    return setpoints, others


def test_retention_spares_decisions_and_the_audit_trail_unless_asked(engine):
    recorder, neighbour, times = Recorder(engine, "a", 3600), Recorder(engine, "b", 3600), [1.1e9, 1.2e9, 1.3e9]
    add_one_of_each(neighbour, times[0])
    assert neighbour.flush().result()
    for time in times:
        add_one_of_each(recorder, time)
    for audit_before, expected in ((None, times), (times[1], times[1:])):
        recorder.prune(times[2], audit_before)
        assert recorder.flush().result()
        assert times_left(engine) == (times[2:], [expected] * 5)
    assert times_left(engine, "b") == (times[:1], [times[:1]] * 5)


def test_records_from_a_clock_that_was_not_set_are_never_pruned(engine):
    recorder, undated = Recorder(engine, "a", 3600), [1.0, schema.EARLIEST_TIME - 1]
    for time in (*undated, schema.EARLIEST_TIME):
        add_one_of_each(recorder, time)
    recorder.prune(2e9, 2e9)
    assert recorder.flush().result()
    assert times_left(engine) == (undated, [undated] * 5)


def test_pruning_goes_on_until_a_backlog_is_cleared(engine, monkeypatch):
    monkeypatch.setattr("controller.store.recorder._PRUNED_AT_ONCE", 2)
    recorder = record(engine, count=5)
    recorder.prune(2e9, 2e9)
    for _ in range(3):
        assert recorder.flush().result()
    assert messages(engine) == []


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


def test_records_are_written_periodically_without_being_asked(engine):
    with closing(Recorder(engine, "a", flush_seconds=0.05)) as recorder:
        recorder.event(1e9, "note", "first")
        eventually(lambda: messages(engine) == ["first"], seconds=10)
        recorder.event(1e9, "note", "second")
        recorder.put("doc", 2)
        eventually(lambda: History(engine, "a").document("doc") == 2, seconds=10)
        assert messages(engine) == ["first", "second"]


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
