"""Regions in case files, in the commands, and over HTTP."""

import json
import re
import tomllib

import numpy as np
import pytest

import dh2
from dh2 import acoustics as ac
from dh2._mesh.writing import write_vtu
from dh2.acoustics._study.description import parsed
from tests.acoustics import profiles
from tests.acoustics.test_study import table
from tests.server.test_commands import run

CASE = """mesh = { file = "horn.vtu", gap = 0.002 }
frequencies = [300]
mirrors = [{ axis = "x" }, { axis = "y" }, { axis = "z", fluid = "above" }]
fill = [{ point = [0.01, 0.01, -0.15], fluid = { porous = 4000 } }]
microphones.m = [0.1, 0.2, 1]
surface = true
[parts]
cone.motion = { direction = [0, 0, 1], velocity = 0.01 }
horn.sides.front.lining = { fluid = { flow_resistivity = 9000 }, thickness = 0.02 }
cloth.screen = { frequencies = [200, 400], values = [50, [150, -40]] }
chamber.admittance = 0.0002
"""


def horn_in_a_wall():
    """Each part is meshed by itself, and the cone stands a little off the chamber's wall."""
    lines = {
        "chamber": ([[0, -0.2], [0.05, -0.2], [0.05, -0.1]], 3),
        "cone": ([[0, -0.1], [0.0499, -0.1]], 6),
        "horn": ([[0.05, -0.1], [0.1, 0]], 3),
        "cloth": ([[0, 0], [0.1, 0]], 3),
    }
    pieces = [profiles.turned(profiles.polyline(line, 0.03), facets, 1) for line, facets in lines.values()]
    vertices, triangles, members = profiles.joined(*pieces)
    return dh2.Mesh(vertices, triangles, parts=dict(zip(lines, members, strict=True)))


def test_a_case_equals_its_model_here_and_on_a_server(tmp_path, server):
    write_vtu(tmp_path / "horn.vtu", horn_in_a_wall())
    (tmp_path / "case.toml").write_text(CASE)
    conditions = {
        "cone": ac.Motion([0, 0, 1], 0.01),
        "horn": ac.Sides(ac.Lining(ac.Porous(9000), 0.02), ac.Hard()),
        "cloth": ac.Screen(100 - 20j),
        "chamber": ac.Admittance(0.0002),
    }
    mirrors = [ac.Mirror("x"), ac.Mirror("y"), ac.Mirror("z", fluid="above")]
    fill = ac.Fill([0.01, 0.01, -0.15], ac.Porous(4000))
    model = ac.Model(dh2.read_mesh(tmp_path / "horn.vtu").stitched(0.002), conditions, mirrors=mirrors, fill=fill)
    expected = ac.level(model.solve(300).pressure([0.1, 0.2, 1]))

    for folder, more in {"here": [], "there": ["--url", server.url]}.items():
        printed = run(tmp_path, "solve", "case.toml", "--output", folder, *more)
        assert re.search(
            r"air +unbounded +cloth\n +air +0.000437\d* +.*horn.*\n +porous, 4000 .* 0.0001[89]\d* +", printed
        )
        assert float(table(tmp_path / folder / "microphones.csv")[0]["level_db"]) == pytest.approx(expected, abs=0.01)
        regions = json.loads((tmp_path / folder / "summary.json").read_text())["regions"]
        assert [each["volume"] or np.inf for each in regions] == pytest.approx([each.volume for each in model.regions])

    printed = run(tmp_path, "mesh", "horn.vtu", "--mirror", "x", "--mirror", "y=0", "--mirror", "z:above")
    assert (printed.count("enclosed"), "have been stitched" in printed) == (2, True)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("boundary = { screen = 5, admittance = 1 }", "several conditions"),
        ('boundary.sides.front = "open"', 'sides.front is wrong: it must be "hard", "soft", or'),
        ("medium = { porous = 5000, density = 1 }", "a sound_speed and a density, or else porous"),
        ("fill = [{ point = [0, 0, 0] }]", "lacks fill.0.fluid"),
        ("boundary.screan = 5", "Is it screen"),
        ('mirrors = [{ axis = "z", fluid = "up" }]', "'above' or 'below'"),
    ],
)
def test_cases_that_are_refused(text, words):
    with pytest.raises(dh2.InputError, match=words):
        parsed(tomllib.loads(f'mesh = "a.stl"\nfrequencies = [1]\n{text}'))


@pytest.mark.quick
def test_new_keys_leave_a_case_as_the_release_dumped_it():
    """Stored records are found by that."""
    case = parsed({"mesh": "a", "frequencies": 1, "parts": {"a": {"fluid": "water"}}, "mirrors": [{"axis": "x"}]})
    assert case.model_dump_json(include={"parts", "mirrors"}) == (
        '{"parts":{"a":{"within":null,"soft":false,"pressure":null,"velocity":null,"acceleration":null,"impedance":null,'
        '"fluid":{"sound_speed":{"frequencies":[],"values":[1481.0]},"density":{"frequencies":[],"values":[998.2]}}}},'
        '"mirrors":[{"axis":"x","at":0.0,"soft":false}]}'
    )
