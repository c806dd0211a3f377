"""Notifications. Real receivers are slow to reach, so the rules of timing are tried with a stand-in for the courier."""

import logging
import os
import subprocess
from concurrent.futures import wait
from datetime import UTC
from pathlib import Path

import pytest
from typer.testing import CliRunner

from chasectl.hindsight.process import review_in_child
from chasectl.main import app
from chasectl.simulation import simulated_plant
from controller.errors import InputError
from controller.runtime.clock import FastClock
from controller.site.file import load_site
from drivers.notify import outbox
from drivers.notify.courier import Courier, Outcome
from drivers.notify.damping import Notice
from drivers.notify.notifier import Notifier
from drivers.notify.receivers import Receiver, receivers_in
from drivers.notify.watcher import Watcher, watcher_url_in
from drivers.notify.wording import Wording
from drivers.simulator.faults import parse_fault
from drivers.simulator.loads import generated
from tests.support import receivers
from tests.support.processes import eventually, service
from tests.support.receivers import SECRET
from tests.support.sites import MONDAY, ROOT, make_site

SITE = str(ROOT / "chasectl/sites/demo.toml")
HOSTILE = "leak\r\nBcc: x@example.com\r\n\r\n<b>now</b> <!channel> @everyone [pay](http://example.com)"
REDIRECT = ", a redirect, which is not followed; check the URL and its login"


@pytest.fixture
def webhook():
    with receivers.webhook() as server:
        yield server


class PatientCourier(Courier):
    """It waits for real receivers, which the test's clock cannot hurry."""

    def send(self, jobs):
        outcomes = super().send(jobs)
        wait(outcomes)
        return outcomes


class FakeCourier:
    """Takes every message, except for the URLs in `dead` and `hanging`."""

    def __init__(self):
        self.tries, self.taken, self.dead, self.hanging = [], [], set(), set()

    def send(self, jobs):
        outcomes = [Outcome() for _ in jobs]
        for (url, message), outcome in zip(jobs, outcomes):
            self.tries.append(url)
            if url not in self.hanging:
                outcome.set_result("it answered HTTP 500" if url in self.dead else None)
            if url not in self.dead | self.hanging:
                self.taken.append((url, message))
        return outcomes

    def close(self):
        pass

    def titles(self, url="a"):
        return [message.title for to, message in self.taken if to == url]

    def bodies(self, url="a"):
        return [message.body for to, message in self.taken if to == url]


def notifying(rig, courier, *urls):
    """Gives the rig a notifier, in place of any that it had, which is stepped as the service does it."""
    named = [Receiver(url.partition(":")[0], url) for url in urls or ["a"]]
    notifier = Notifier(named, rig.control.publisher, rig.recorder, rig.history, courier=courier)

    def after_tick():
        notifier.note_tick()
        notifier.step()
        for name, trouble in notifier.troubles.items():
            rig.commands.report("notification", trouble, name)

    rig.after_tick[:] = [after_tick]
    return notifier


async def small(rig, **keys):
    return await rig({"count": 1}, policy={"name": "chase"}, control={"tick_seconds": 60}, **keys)


async def test_an_alarm_and_its_end_reach_a_webhook_and_a_mail_server_once_and_as_text(rig, webhook):
    rig = await rig()
    with receivers.mailbox() as mailbox:
        notifying(rig, PatientCourier(), webhook.url(), mailbox.url)
        await rig.run(1)
        rig.inject("chp-2:local@0-240")
        await rig.tick()  # a second reading confirms it
        rig.commands.report("disk", HOSTILE)
        await rig.run(3.5)
        rig.commands.report("disk", None)
        await rig.run(6)
    titles = [post["title"] for post in webhook.posts]
    assert titles == ["test: ALARM disk and 1 more", "test: cleared disk and 1 more"]
    assert [post["type"] for post in webhook.posts] == ["failure", "success"]
    assert [mail["Subject"] for mail in mailbox.mails] == titles
    for mail, post in zip(mailbox.mails, webhook.posts):
        assert mail["Bcc"] is None and len(post["message"].splitlines()) == 2
        for text in (post["message"], mail.get_body(("plain",)).get_content()):
            assert "chp-2" in text and "leak" in text and "everyone" in text
            assert not any(mark in text for mark in ("<", "@", "]("))


def test_a_hanging_receiver_holds_up_no_other_and_no_secret_is_in_a_failure(webhook, capfd):
    courier, message = Courier(), Wording("test", UTC).of_test()
    hanging, sound = courier.send([(webhook.url(path="hang"), message), (webhook.url(), message)])
    assert sound.result(30) is None and not hanging.done()
    courier.close()
    assert hanging.result(2) == "it gave no answer in time"
    assert Courier(0.01).send([(webhook.url(path="hang"), message)])[0].result(2) == "it gave no answer in time"
    assert capfd.readouterr() == ("", "")


async def test_a_flapping_alarm_whose_figures_change_is_told_once(rig):
    rig, courier = await small(rig), FakeCourier()
    notifying(rig, courier)
    for n in range(5):
        for message in (f"{n} MB free", f"{n}.5 MB free", None):
            rig.commands.report("disk", message)
            await rig.tick()
    await rig.run(15)
    assert courier.titles() == ["test: ALARM disk"]
    await rig.run(3)
    assert courier.bodies()[1:] == ["2026-01-05 00:15 UTC cleared: 0 MB free (it had come back 4 time(s))"]


async def test_a_units_further_fault_is_news_once(rig):
    rig, courier = await small(rig), FakeCourier()
    notifying(rig, courier)
    for fault in ("tripped", "is locked out", "tripped", "is locked out"):
        rig.commands.report("unit_fault", f"spare {fault}", "spare")
        await rig.run(2)
    assert [body.partition("ALARM: ")[2].partition(". ")[0] for body in courier.bodies()] == [
        "spare tripped",
        "spare is locked out",
    ]


async def test_a_storm_is_paced_and_nothing_is_lost(rig):
    rig, courier = await small(rig), FakeCourier()
    notifying(rig, courier)
    for n in range(60):
        rig.commands.report("mqtt", f"topic-{n} fails", f"topic-{n}")
        if n % 3 == 2:
            await rig.tick()
    await rig.run(6)
    assert len(courier.taken) <= outbox.BURST + 26 * 60 / outbox.PACE_SECONDS
    told = "\n".join(courier.bodies())
    assert all(told.count(f"topic-{n} fails") + told.count(f"(topic-{n}), 1 change(s)") == 1 for n in range(60))
    assert "Earlier" in told and max(len(body.splitlines()) for body in courier.bodies()) == outbox.MOST_NOTICES + 1


async def test_a_dead_receiver_is_shown_and_tried_ever_later_until_it_has_heard_all(rig):
    rig, courier = await small(rig), FakeCourier()
    courier.dead, courier.hanging = {"b"}, {"c"}
    notifying(rig, courier, "a", "b", "c")
    rig.commands.report("disk", "full")
    await rig.run(2)
    rig.commands.report("disk", None)
    await rig.run(20)
    assert await rig.shown_alarms() == {
        ("notification", "b"): "notifications to b fail, and wait: it answered HTTP 500"
    }
    assert 4 <= courier.tries.count("b") <= 6 and courier.tries.count("c") == 1
    courier.dead = set()
    await rig.run(20)
    advice = "Move old backups away, or shorten the retention."
    assert courier.bodies("b") == [f"2026-01-05 00:01 UTC ALARM: full. {advice}\n2026-01-05 00:03 UTC cleared: full"]
    assert [title.removeprefix("test: ") for title in courier.titles()] == [
        "ALARM disk", "cleared disk", "ALARM notification (b)", "cleared notification (b)"
    ]  # fmt: skip
    assert not rig.alarms


def test_news_of_another_receivers_failure_raises_no_further_alarm():
    box = outbox.Outbox({}, 0)
    box.add([Notice("raised", "notification", "other", "it fails", MONDAY)])
    for _ in range(5):
        box.begin()
        box.finish("it answered HTTP 500", 0)
    assert box.notices and box.trouble is None


async def test_a_restart_repeats_no_alarm_and_loses_no_end_and_nothing_that_waits(rig):
    rig, courier = await small(rig), FakeCourier()
    courier.dead = {"b"}
    notifier = notifying(rig, courier, "a", "b")
    rig.commands.report("disk", "full")
    rig.commands.report("mqtt", "no broker")
    await rig.run(2)
    notifier.close()
    await rig.restart(down_minutes=5)
    courier.dead = set()
    notifying(rig, courier, "new", "b", "a")
    await rig.run(4)
    rig.commands.report("disk", "still full")  # it takes the new process a while to notice
    await rig.run(7)
    for url in ("a", "b", "new"):
        assert courier.titles(url) == ["test: ALARM disk and 1 more", "test: cleared mqtt"]


async def test_a_stall_is_told_while_the_loop_holds_its_lock_and_stops_the_pings(rig, webhook):
    rig, courier = await small(rig, shadow=True), FakeCourier()
    notifier, watcher = notifying(rig, courier), Watcher(webhook.url("http"), rig.control.publisher)
    watcher.step()
    assert not webhook.pings
    rig.after_tick += [watcher.step, watcher.step]
    await rig.run(3)
    rig.pass_time(200)
    with rig.control.lock:
        for _ in range(3):
            notifier.step()
            watcher.step()
            rig.pass_time(60)
    assert webhook.pings == [f"/hook/{SECRET}"] * 3
    assert courier.titles() == ["[SHADOW] test: ALARM control loop"]
    webhook.status = 302
    await rig.run(4)
    assert watcher.troubles == {"watcher": f"pings to the watcher fail: it answered HTTP 302{REDIRECT}"}
    assert courier.titles()[1:] == ["[SHADOW] test: cleared control loop"]
    assert all(body.startswith("Shadow mode") for body in courier.bodies())


async def test_a_crash_is_told_and_ends_no_alarm_of_the_last_process(rig):
    rig, courier = await small(rig), FakeCourier()
    notifying(rig, courier)
    rig.commands.report("disk", "full")
    await rig.run(3)
    await rig.restart()
    notifier = notifying(rig, courier)
    rig.control.publisher.crash = "ZeroDivisionError: division by zero"
    for _ in range(20):
        notifier.step()
        rig.pass_time(60)
    assert courier.titles() == ["test: ALARM disk", "test: ALARM control loop"]
    assert "crashed: ZeroDivisionError" in courier.bodies()[1]


def test_the_command_names_each_receiver_without_its_secret(webhook, caplog):
    caplog.set_level(logging.DEBUG)
    urls = f"{webhook.url()},{webhook.url(path='refuse')}\n{webhook.url()} "
    variables = {"CHASECTL_NOTIFY_URLS": urls, "CHASECTL_WATCHER_URL": webhook.url("http")}
    result = CliRunner().invoke(app, ["notify", "test", SITE], env=variables)
    assert (result.exit_code, result.output) == (1, "json: sent\njson-2: FAILED: it answered HTTP 401\nwatcher: sent\n")
    assert [post["title"] for post in webhook.posts] == ["demo: test"] * 2 and SECRET not in caplog.text
    assert (
        CliRunner().invoke(app, ["notify", "test", SITE], env=variables | {"CHASECTL_NOTIFY_URLS": ""}).exit_code == 0
    )
    unset = CliRunner().invoke(app, ["notify", "test", SITE], env=dict.fromkeys(variables, ""))
    assert isinstance(unset.exception, InputError)


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_redirect_to_a_login_page_is_a_failure_for_every_kind_of_receiver(webhook, status, caplog, capfd):
    caplog.set_level(logging.DEBUG)
    webhook.status, host = status, f"127.0.0.1:{webhook.server_port}"
    urls = [webhook.url(scheme, "in") for scheme in ("json", "form", "xml", "gotify", "mmost", "apprise", "hassio")]
    urls += [f"ntfy://{SECRET}@{host}/plant?mode=private", f"ncloud://user:{SECRET}@{host}/duty"]
    urls += [f"rocket://user:{SECRET}@{host}/#plant", f"matrix://{SECRET}@{host}/?mode=slack"]
    variables = {"CHASECTL_NOTIFY_URLS": " ".join(urls), "CHASECTL_WATCHER_URL": webhook.url("http")}
    result = CliRunner().invoke(app, ["notify", "test", SITE], env=variables)
    names = [*(url.partition(":")[0] for url in urls), "watcher"]
    assert result.output.splitlines() == [f"{name}: FAILED: it answered HTTP {status}{REDIRECT}" for name in names]
    assert result.exit_code == 1 and not webhook.logins
    assert SECRET not in caplog.text + "".join(capfd.readouterr())


def test_a_receivers_url_can_ask_for_redirects_to_be_followed(webhook):
    webhook.status = 307
    (outcome,) = Courier().send([(f"{webhook.url()}?redirect=yes", Wording("test", UTC).of_test())])
    assert outcome.result(30) is None and len(webhook.logins) == 1


def test_a_bad_url_is_refused_without_being_shown(webhook):
    with pytest.raises(InputError, match="URL 2 of 2") as refusal:
        receivers_in({"CHASECTL_NOTIFY_URLS": f"{webhook.url()} {webhook.url('jsno')}"})
    assert SECRET not in str(refusal.value)
    for url in (SECRET, f"ftp://127.0.0.1/{SECRET}", f"http://127.0.0.1:{SECRET}/", f"http://127.0.0.1/{SECRET} x"):
        with pytest.raises(InputError, match="CHASECTL_WATCHER_URL") as refusal:
            watcher_url_in({"CHASECTL_WATCHER_URL": url})
        assert SECRET not in str(refusal.value)


def test_no_child_has_a_secret_in_its_arguments_or_environment(monkeypatch):
    started = []

    def refuse(command, **keys):
        started.append((command, keys["env"]))
        raise BlockingIOError

    monkeypatch.setenv("CHASECTL_NOTIFY_URLS", f"json://127.0.0.1/{SECRET}")
    monkeypatch.setattr(subprocess, "Popen", refuse)
    assert [each.name for each in receivers_in(os.environ)] == ["json"]  # control starts even if the check cannot
    with pytest.raises(BlockingIOError):
        review_in_child(make_site(), "sqlite://", "test", 0, 1, None)
    assert len(started) == 2 and SECRET not in repr(started)


def test_the_service_tells_of_a_simulated_plant_and_pings(tmp_path, webhook):
    site = load_site(Path(SITE))
    file = tmp_path / "site.toml"
    file.write_text(Path(SITE).read_text().replace('"guided"', '"chase"'))
    clock, variables = FastClock(MONDAY, 20), {"CHASECTL_WATCHER_URL": webhook.url("http")}
    variables["CHASECTL_NOTIFY_URLS"] = f"{webhook.url()} {webhook.url('form', 'hang')}"
    faults = [parse_fault("chp-2:local", site.plant, MONDAY)]
    with (
        simulated_plant(site.plant, generated(site.plant), clock, 0, lambda _: None, faults=faults) as port,
        service(tmp_path, "run", file, "--simulated", port, "--data-dir", tmp_path, **variables) as (process, client),
    ):
        eventually(lambda: webhook.posts and webhook.pings)
        status = client.get("/api/v1/status").text
    assert [post["title"] for post in webhook.posts] == ["[SIMULATED] demo: ALARM unit fault (chp-2)"]
    assert process.returncode == 0 and webhook.posts[0]["message"].startswith("The plant is simulated.")
    kept = b"".join(path.read_bytes() for path in tmp_path.iterdir() if path.is_file())
    assert b"outboxes" in kept and SECRET.encode() not in kept and SECRET not in status
