import json
import re

import pytest
from sqlalchemy import select

from api.access import MAX_FAILURES
from api.request_limits import MAX_BODY_BYTES
from controller.store import schema
from controller.text import iso

OFF = {"mode": "off", "reason": "service"}
ALLOWED = {  # every route that changes something
    ("PUT", "/api/v1/overrides/{unit}"): {"operator"},
    ("DELETE", "/api/v1/overrides/{unit}"): {"operator"},
    ("DELETE", "/api/v1/lockouts/{unit}"): {"operator"},
    ("POST", "/api/v1/readings"): {"operator", "source"},
    ("POST", "/api/v1/forecasts"): {"operator", "source"},
}
PUBLIC = {"/", "/docs", "/openapi.json", "/healthz", "/readyz"}
PUSHED = {"demand": {"source": "push", "position": "load"}}


async def test_no_route_writes_without_the_right_role_and_off_loopback_none_reads(rig):
    site = await rig(inputs=PUSHED)
    secrets = {role: site.tokens.create(role, role, "test", 0) for role in ("viewer", "source", "operator")}
    secrets |= {"nobody": None, "revoked": site.tokens.create("gone", "operator", "test", 0)}
    site.tokens.revoke("gone", "test", 0)
    bodies = {
        "overrides": OFF,
        "readings": {"demand_kw": 5},
        "forecasts": {"points": [{"time": iso(site.clock.now() + 86400), "heat_kw": 1}]},
    }
    site.client()
    paths, wrote = {*site.app.openapi()["paths"], *PUBLIC, "/static/main.js"}, {}

    def state():
        return (
            site.recorder.waiting,
            dict(site.control.overrides.standing),
            site.control.metering.signals["demand"].read_at,
        )

    for role, secret in secrets.items():
        client = site.client(secret, open_reads=False)
        for path in sorted(paths):
            for method in ("GET", "PUT", "POST", "PATCH", "DELETE"):
                site.pass_time(61)
                before, trail = state(), len(await site.rows(schema.events))
                answer = await client.request(
                    method, path.format(unit="chp-1"), json=bodies.get([*path.split("/"), "", ""][3])
                )
                if state()[1:] != before[1:] or len(await site.rows(schema.events)) != trail:
                    wrote.setdefault((method, path), set()).add(role)
                if method == "GET" and path not in PUBLIC and "static" not in path and answer.status_code != 405:
                    assert answer.is_success == (role in ("viewer", "operator")), (role, path)
    assert wrote == ALLOWED
    authors = {(row["kind"], row["author"]) for row in await site.rows(schema.events)}
    assert {("override_set", "operator"), ("forecast_pushed", "source"), ("token_revoked", "test")} <= authors


async def test_on_loopback_reads_are_open_but_not_to_a_foreign_host_name(rig):
    client = (await rig()).client(token=None)
    assert (await client.get("/api/v1/status")).status_code == 200
    for headers in ({"Host": "plant.example"}, {"X-Forwarded-For": "192.0.2.1"}):
        assert (await client.get("/api/v1/status", headers=headers)).status_code == 401
    assert (await client.put("/api/v1/overrides/chp-1", json=OFF)).status_code == 401


async def test_tokens_are_stored_hashed_and_revoking_takes_a_second(rig):
    site = await rig()
    secret = site.tokens.create("ops", "operator", "test", 0)
    with site.engine.connect() as connection:
        assert secret not in str([connection.execute(select(table)).all() for table in (schema.tokens, schema.events)])
    client = site.client(secret)
    assert (await client.put("/api/v1/overrides/chp-1", json=OFF)).json()["author"] == "ops"
    site.tokens.revoke("ops", "test", 0)
    site.pass_time(1)
    assert (await client.delete("/api/v1/overrides/chp-1")).status_code == 401


async def test_wrong_tokens_are_throttled_without_locking_an_operator_out(rig):
    site = await rig()
    long_token, client = site.tokens.create("ops", "operator", "test", 0), site.client()

    async def status(token):
        return (await client.get("/api/v1/overrides", headers={"Authorization": f"Bearer {token}"})).status_code

    assert [await status("guess") for _ in range(MAX_FAILURES + 1)] == [401] * MAX_FAILURES + [429]
    assert [await status("operator-token"), await status(long_token)] == [429, 200]
    site.pass_time(61)
    assert await status("operator-token") == 200


@pytest.mark.parametrize(
    ("body", "code", "message"),
    [
        ({"mode": "on"}, 422, "reason: Field required"),
        (OFF | {"reason": " \n"}, 422, "give a reason"),
        (OFF | {"minuts": 5}, 422, "minuts"),
        (OFF | {"setpoint_kw": 5}, 422, "only with mode"),
        ({"mode": "on", "reason": "x", "setpoint_kw": 101}, 422, "0 to 100"),
        ({"mode": "on", "reason": "x", "minutes": 20000}, 422, "at most 10080"),
        ({"mode": "on", "reason": "x", "force": True}, 422, "force"),
        ({"mode": "on", "reason": "x", "setpoint_kw": float("nan")}, 422, "setpoint_kw"),
        (OFF | {"reason": "\ud800"}, 422, "reason"),
        (OFF | {"reason": "x" * MAX_BODY_BYTES}, 413, "larger"),
        (OFF | {"reason": json.loads("[" * 20 + "]" * 20)}, 422, "nested"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_a_bad_override_is_refused_with_its_cause(rig, body, code, message):
    site = await rig()
    answer = await site.client().put(
        "/api/v1/overrides/chp-1", content=json.dumps(body), headers={"Content-Type": "application/json"}
    )
    assert answer.status_code == code and message in answer.json()["detail"] and not site.control.overrides.standing


async def test_an_override_says_when_it_acts_and_ends(rig, caplog):
    caplog.set_level("INFO", "controller")
    site = await rig({"min_on_minutes": 60})
    await site.run(11.5)
    client, now = site.client(), site.clock.now()
    off = (await client.put("/api/v1/overrides/chp-1", json=OFF | {"reason": "a\nforged line"})).json()
    on = (await client.put("/api/v1/overrides/chp-3", json={"mode": "on", "reason": "test"})).json()
    assert (off["acts_at"], off["expires_at"]) == (iso(now + 3000), None)
    assert (on["acts_at"], on["expires_at"]) == (iso(now), iso(now + 3600))
    assert "a forged line" in caplog.text
    assert (await client.put("/api/v1/overrides/nope", json=OFF)).status_code == 404


async def test_readings_are_taken_whole_or_not_at_all(rig):
    site = await rig(inputs=PUSHED)
    client = site.client()
    for body in (
        {"demand_kw": 90, "heat_kw": 1},
        {"demand_kw": -90},
        {"demand_kw": 9, "time": "2100-01-01T00:00:00Z"},
        {},
    ):
        assert (await client.post("/api/v1/readings", json=body)).status_code == 422
    await site.tick()
    assert (await client.get("/readyz")).status_code == 503
    assert (await client.post("/api/v1/readings", json={"demand_kw": 90})).status_code == 204
    await site.tick()
    assert (await client.get("/readyz")).status_code == 200


async def test_history_is_paged_and_savings_add_up(rig):
    site = await rig()
    await site.run(61)
    await site.flush()
    client, seen, params = site.client(), [], {"limit": 2}
    while params:
        page = (await client.get("/api/v1/decisions", params=params)).json()
        seen += page["items"]
        params = page["next"] and params | {"before": page["next"]}
    assert [item["slot_start"][11:16] for item in seen] == ["01:00", "00:45", "00:30", "00:15", "00:00"]
    assert (await client.get("/api/v1/decisions?limit=501")).status_code == 422
    slots = (await client.get("/api/v1/slots")).json()["items"]
    period = (await client.get("/api/v1/savings", params={"since": slots[1]["time"]})).json()
    assert period["saving"] == pytest.approx(sum(slot["baseline_cost"] - slot["cost"] for slot in slots[:2]))
    assert (await client.get("/api/v1/savings")).json()["saving"] > period["saving"] > 0


async def test_missing_readings_are_absent_from_the_metrics_not_zero(rig):
    site = await rig(inputs=PUSHED)
    await site.tick()
    metrics = (await site.client().get("/metrics")).text
    assert not re.search("^chasectl_power_watts", metrics, re.MULTILINE)
    assert 'chasectl_input_fresh{input="demand",site="test"} 0.0' in metrics
