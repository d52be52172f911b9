"""A loudspeaker and a head give the same files on a server as here."""

import numpy as np
import pytest

from tests.acoustics.test_ears import opened
from tests.acoustics.test_loudspeaker_cases import CASE
from tests.server.test_commands import run
from tests.support import tools

HEAD = """mesh = { shape = "ellipsoid", size = [0.19, 0.15, 0.23], max_edge = 0.05 }
hrtf = { left = [0, 0.075, 0], right = [0, -0.075, 0], grid = "grid.csv", sample_rate = 1600, taps = 4, orbit = 1 }
"""


def here_and_there(folder, case, server):
    (folder / "case.toml").write_text(case, "utf-8")
    run(folder, "solve", "case.toml", "--output", "here")
    run(folder, "solve", "case.toml", "--output", "there", "--url", server.url)
    here, there = (
        {each.relative_to(folder / name).as_posix() for each in (folder / name).rglob("*.*")}
        for name in ("here", "there")
    )
    assert {name for name in here - there if not name.startswith("frequencies/")} == set()
    return folder / "here", folder / "there"


@pytest.mark.slow
def test_a_loudspeaker(tmp_path, server):
    here, there = here_and_there(tmp_path, CASE, server)
    for path in [*here.rglob("*.frd"), *here.glob("*.zma")]:
        copy = there / path.relative_to(here)
        assert np.loadtxt(copy, comments="*") == pytest.approx(np.loadtxt(path, comments="*"), abs=0.05)
    assert len(list(there.glob("hor/*.frd"))) >= 16


def test_a_head(tmp_path, server):
    tools.module("sofar")
    (tmp_path / "grid.csv").write_text("azimuth,elevation\n0,0\n90,0\n180,0\n270,0\n0,90\n")
    here, there = (opened(each / "hrir.sofa").Data_IR for each in here_and_there(tmp_path, HEAD, server))
    assert here.shape == (5, 2, 4)
    assert there == pytest.approx(here, abs=1e-3)
