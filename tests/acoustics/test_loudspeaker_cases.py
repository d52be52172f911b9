"""Loudspeakers in case files: a datasheet's units, the files for other programs, and crossovers without a new solve."""

import re
import tomllib

import numpy as np
import pytest
from scipy import signal

import dh2
from dh2 import acoustics as ac
from dh2._backend.ranks import ONE_RANK
from dh2._element.flat.geometry import edge_lengths, measures
from dh2.acoustics._solving import bands
from dh2.acoustics._study.description import parsed
from dh2.acoustics._study.drivers import DriverTable, Filter
from dh2.acoustics._study.study import Study
from dh2.acoustics._study.surfaces import mesh_of
from dh2_cli.solve_here import solve_here
from tests.acoustics.test_study import study_of, table
from tests.support import tools

CASE = """frequencies = [60, 300]
mirrors = [{ axis = "x" }]
tolerance = 1e-3
microphones.ahead = [0, 0, 1]
polars = { front = [0, 0, 1], up = [0, 1, 0], distance = 1, step = 22.5 }
spinorama = { front = [0, 0, 1], up = [0, 1, 0] }
balloon = { front = [0, 0, 1], up = [0, 1, 0], distance = 1, step = 45 }
[mesh]
shape = "box"
size = [0.2, 0.3, 0.2]
max_edge = 0.1
insets = [{ centre = [0, 0.05, 0.1], cone = [[0.065, 0], [0, -0.02]] }]
[drivers."mid woofer"]
parts = "cone"
direction = [0, 0, 1]
fs = "42 Hz"
qes = 0.4
qms = 3.5
vas = "23 l"
sd = "132 cm2"
re = "5.6 Ω"
le = "0.4 mH"
"""
SHEET = {
    "parts": "a",
    "direction": [0, 0, 1],
    "fs": 42,
    "qes": 0.4,
    "qms": 3.5,
    "vas": "23 l",
    "sd": "132 cm²",
    "re": 5.6,
}
COIL = {
    "parts": "a",
    "direction": [0, 0, 1],
    "re": 5.6,
    "bl": "7.5 T·m",
    "mms": "15.4 g",
    "cms": "0.93 mm/N",
    "rms": 1.16,
}


def response(path):
    """The frequencies, and the complex values with the time factor exp(−iωt)."""
    frequencies, sizes, degrees = np.loadtxt(path, comments="*", delimiter="\t").T
    moduli = sizes if path.suffix == ".zma" else np.sqrt(2) * 20e-6 * 10 ** (sizes / 20)
    return frequencies.tolist(), moduli * np.exp(-1j * np.radians(degrees))


def test_the_files_of_a_loudspeaker_and_another_crossover(tmp_path, monkeypatch):
    case = tomllib.loads(CASE)
    solve_here(case, tmp_path, tmp_path, "cpu", ONE_RANK)
    driver = ac.Driver.from_datasheet("cone", [0, 0, 1], fs=42, qes=0.4, qms=3.5, vas=0.023, sd=0.0132, re=5.6, le=4e-4)
    model = ac.Model(mesh_of(parsed(case), None), drivers={"a": driver}, mirrors=ac.Mirror("x"), tolerance=1e-3)
    results = [model.solve(each) for each in (60, 300)]

    eighth = np.sqrt(0.5)
    points = {
        "hor/mid_woofer -45": [-eighth, 0, eighth],
        "ver/mid_woofer 90": [0, 1, 0],
        "ver/system -135": [0, -eighth, -eighth],
    }
    for name, point in (points | {"mid_woofer": [0, 0, 1]}).items():
        frequencies, values = response(tmp_path / f"{name}.frd")
        assert (frequencies, values) == (
            [60, 300],
            pytest.approx([each.pressure(np.abs(point) * [1, *np.sign(point[1:])]) for each in results], rel=1e-3),
        )
    assert len(list(tmp_path.glob("hor/mid_woofer *.frd"))) == 16
    assert (tmp_path / "hor/mid_woofer 22.5.frd").exists()
    assert response(tmp_path / "mid_woofer.zma")[1] == pytest.approx(
        [each.drivers["a"].impedance for each in results], rel=1e-3
    )
    assert float(table(tmp_path / "drivers.csv")[0]["excursion_mm"]) == pytest.approx(
        1e3 * abs(results[0].drivers["a"].excursion), rel=1e-4
    )
    assert float(table(tmp_path / "radiation_impedance.csv")[1]["reactance_ns_m"]) == pytest.approx(
        -results[1].radiation_impedance[0, 0].imag, rel=1e-4
    )
    assert float(table(tmp_path / "spinorama.csv")[1]["in_room_db"]) == pytest.approx(
        results[1].spinorama([0, 0, 1], [0, 1, 0]).in_room, abs=0.01
    )
    top = [row for row in table(tmp_path / "balloon.csv") if row["elevation_degrees"] == "90"][-1]
    assert float(top["level_db"]) == pytest.approx(ac.level(results[1].pressure([0, 1, 0])), abs=0.01)
    pictures = {"impedance", "excursion", "radiation_impedance", "on_axis", "polars", "spinorama", "balloon"}
    assert {path.stem for path in tmp_path.glob("*.png")} >= pictures

    # Another crossover, another microphone and a wider band solve only the new frequency.
    solved = []
    monkeypatch.setattr(
        bands, "solve", lambda *given, solve=bands.solve: solved.append(given[1].values.frequency) or solve(*given)
    )
    case["drivers"]["mid woofer"] |= {"filter": {"lowpass": 300, "order": 2}, "polarity": -1, "gain": "6.0206 dB"}
    case = case | {"frequencies": [60, 300, 400], "microphones": {"ahead": [0, 0, 1], "side": [1, 0, 0]}}
    solve_here({key: value for key, value in case.items() if key != "balloon"}, tmp_path, tmp_path, "cpu", ONE_RANK)
    assert set(solved) == {400}
    assert response(tmp_path / "response_side.frd")[1][1] == pytest.approx(
        -1j * results[1].pressure([1, 0, 0]), rel=1e-3
    )
    assert response(tmp_path / "mid_woofer.frd")[1][1] == pytest.approx(results[1].pressure([0, 0, 1]), rel=1e-3)


@pytest.mark.quick
@pytest.mark.parametrize("kind", ["lowpass", "highpass"])
def test_filters_are_scipys(kind):
    for order in (1, 2, 3):
        [exact] = signal.freqs(*signal.butter(order, 1500, kind, analog=True), [900])[1].conj()
        assert Filter(**{kind: 1500}, kind="butterworth", order=order).at(900) == pytest.approx(exact)
        assert Filter(**{kind: "1.5 kHz"}, order=2 * order).at(900) == pytest.approx(exact**2)


@pytest.mark.quick
@pytest.mark.parametrize(
    "given",
    [
        COIL | {"sd": "132cm^2"},
        COIL | {"vas": "23 L"},
        COIL | SHEET | {"qts": 0.36, "volts": "2.83 V"},
        {key: value for key, value in SHEET.items() if key != "qms"} | {"qts": 0.359},
    ],
)
def test_any_sufficient_parameters_give_one_driver(given):
    found, expected = (vars(DriverTable.model_validate(each).driver()) for each in (given, SHEET))
    for name in ("re", "bl", "mmd", "cms", "rms", "sd"):
        assert found[name] == pytest.approx(expected[name], rel=0.01)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("given", "words"),
    [
        (SHEET | {"vas": 23}, 'vas is 23 m³.*"23 l"'),
        (SHEET | {"sd": 132}, "sd is 132 m²"),
        (SHEET | {"le": 0.4}, "le is 0.4 H"),
        (SHEET | {"vas": "23 ml"}, "fs, vas and sd give a cone of .* which no driver has"),
        (SHEET | {"vas": 0.9}, "fs, vas and sd contradict each other"),
        (SHEET | {"mms": "30 g"}, "vas is 0.023 m³, but its .*mms.* give 0.0118"),
        (SHEET | {"bl": 5}, "qes is 0.4, but its .*bl.* give 0.9"),
        (SHEET | {"qts": 0.5}, "qts is 0.5, but its qes and qms give 0.359"),
        (SHEET | {"vas": "23 kg"}, "vas is wrong: it must be a number and one of the units m3, l"),
        (SHEET | {"le": "0,4 mH"}, "a point for decimals"),
        (COIL, "it needs mmd; or sd"),
        (SHEET | {"qes": None}, "it needs bl or qes"),
        (SHEET | {"filter": {"lowpass": 500, "order": 3}}, "even order"),
        (SHEET | {"Qes": 1}, "Is it qes"),
    ],
)
def test_parameters_that_cannot_be_are_named(given, words):
    with pytest.raises(dh2.InputError, match=f"drivers.woofer.*{words}|{words}"):
        parsed({"mesh": "a.stl", "frequencies": [1], "drivers": {"woofer": given}})


@pytest.mark.quick
def test_a_passive_radiator_has_no_motor():
    driver = DriverTable.model_validate(
        {key: SHEET[key] for key in ("parts", "direction", "fs", "qms", "vas", "sd")}
    ).driver()
    assert (driver.bl, driver.cms) == (0, pytest.approx(0.93e-3, rel=0.01))


@pytest.mark.quick
@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[60, 300]", "[60, 30000]", r"At 30000 Hz.*resolves up to \d+ Hz.*`max_edge`.*`scale`"),
        ("tolerance", "sources.a.position = [0.01, 0, 0]\ntolerance", "`fill`"),
        ("up = [0, 1, 0], distance = 1, step = 22.5", "up = [0, 0, 1]", "In `polars`, `up` must be across `front`"),
        ("[0, 0.05, 0.1]", "[0, 0.12, 0.1]", "must lie in a flat face"),
    ],
)
def test_messages_speak_in_keys_and_in_hertz(old, new, words):
    with pytest.raises(dh2.InputError, match=words) as raised:
        study_of(CASE.replace(old, new, 1))
    assert not re.search(r"κ|wave ?number|\w\(|mesh\.[a-z]+\(|Fill", str(raised.value))


def test_the_two_way_example_has_its_regions():
    study = study_of((tools.ROOT / "examples/two_way.toml").read_text("utf-8"))
    assert [(each["fluid"], each["parts"][-2:]) for each in study.regions] == [
        ("air", ["port", "wool"]),
        ("solid", ["dome", "magnet"]),
    ]
    assert study.model._notes + study.model._solver.check(study.model._values(study.frequencies[-1])) == []


@pytest.mark.parametrize("seed", range(12))
def test_insets_close_their_box_with_shapely_triangles(seed):
    random = np.random.default_rng(seed)
    mirrors = [{"axis": axis} for axis in "xy"[: seed % 3]]
    radius = random.uniform(0.02, 0.08)
    centre = random.uniform(-1, 1, 2) * (0.095 - radius) * (np.arange(2) >= len(mirrors))
    cup = {"centre": [*centre, 0.05 * (-1) ** seed], "cup": [[radius, 0], [radius, -0.03], [0, -0.03]]}
    box = {"shape": "box", "size": [0.2, 0.2, 0.1], "max_edge": random.uniform(0.015, 0.05), "insets": [cup]}
    description = parsed({"mesh": box, "mirrors": mirrors, "frequencies": [100], "parts": {"cup": {"velocity": 1}}})
    mesh = mesh_of(description, None)

    corners = mesh.vertices[mesh.triangles]
    volume = np.linalg.det(corners).sum() / 6 * 2 ** len(mirrors)
    assert volume == pytest.approx(0.004 - 0.03 * np.pi * radius**2, rel=1e-3)
    assert [each["fluid"] for each in Study(description, mesh, "cpu").regions] == ["air", "solid"]
    longest = edge_lengths(corners).max(axis=1)
    assert (longest**2 / measures(corners)).max() < 40


@pytest.mark.parametrize("centre", [[0.07, 0, 0.05], [0, 0, 0.02], [0, 0, 0.5]])
def test_an_inset_that_leaves_its_face_is_refused(centre):
    cup = {"centre": centre, "cup": [[0.04, 0], [0, -0.01]]}
    box = {"shape": "box", "size": [0.2, 0.2, 0.1], "max_edge": 0.03, "insets": [cup]}
    with pytest.raises(dh2.InputError, match="must lie in a flat face"):
        mesh_of(parsed({"mesh": box, "frequencies": [100]}), None)
