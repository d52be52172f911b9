import os

import hypothesis
import pytest

from dh2._native.gpus import find_gpus
from tests.support import cards as rig
from tests.support import tools
from tests.support.servers import HELD, Server

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
hypothesis.settings.load_profile("seeded")

for name in [name for name in os.environ if name.startswith("DH2_") and name not in ("DH2_TEST_DATA", "DH2_THREADS")]:
    del os.environ[name]


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server"), module=HELD) as running:
        yield running
        assert not running.events("request crashed")


@pytest.fixture
def cards():
    """A function that shows the rig's cards, until the test ends."""
    tools.rig()
    yield rig.show
    rig.show(0)


@pytest.fixture
def card_here(request):
    """A real card if there is one, and else the rig's."""
    if rig.MACHINE is not None or not find_gpus().working:
        request.getfixturevalue("cards")()
