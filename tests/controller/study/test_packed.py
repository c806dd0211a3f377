"""A long run is kept packed, and reads like any other."""

from controller.scheduling.policy import Policy
from controller.study import backtest, packed
from controller.study.evaluate import evaluate
from tests.support.sites import BATTERY, generated_trace, make_site


def test_a_packed_run_is_the_same_run(monkeypatch):
    plant = make_site(batteries=[BATTERY], grid={"demand_charge_per_kw_month": 8}).plant
    trace = generated_trace(plant, 3)
    plain = evaluate(plant, Policy(), trace)
    monkeypatch.setattr(backtest, "_MOST_UNPACKED_SLOTS", 10)
    monkeypatch.setattr(packed, "_CHUNK", 7)
    result = evaluate(plant, Policy(), trace)
    assert isinstance(result.run.bills, packed.Packed) and result.run == plain.run
    assert (result.run.bills[-1], result.run.commands[5:30:4]) == (plain.run.bills[-1], plain.run.commands[5:30:4])
    assert result.summary(plant) == plain.summary(plant)
