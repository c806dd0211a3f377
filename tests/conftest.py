import pytest
from hypothesis import HealthCheck, Phase, settings

from tests.support.postgres import Postgres
from tests.support.rig import Rig

settings.register_profile(
    "seeded",
    phases=[Phase.explicit, Phase.generate],
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
async def rig(tmp_path):
    """Starts a controller and a simulated plant, joined by a real socket, on a clock that the test moves."""
    rigs = []

    async def start(*args, **keys):
        folder = tmp_path / f"rig{len(rigs)}"
        folder.mkdir()
        rigs.append(Rig(folder, *args, **keys))
        await rigs[-1].start()
        return rigs[-1]

    yield start
    for each in rigs:
        await each.close()


@pytest.fixture(scope="session")
def postgres():
    server = Postgres()
    yield server
    server.remove()
