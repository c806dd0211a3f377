import pytest

from tests.support.soak import Soak


@pytest.mark.long
@pytest.mark.parametrize("is_limited", [False, True])
async def test_a_short_soak(tmp_path, is_limited):
    outcome = await Soak(tmp_path, 1, is_limited).run(days=1, kills=4)
    assert outcome.problems == []
    assert outcome.kills == 4 and outcome.faults > 3 and outcome.starts > 3 and outcome.discharged_kwh > 30
