"""The example cases at a few frequencies, against closed forms and another method."""

import csv
import tomllib

import numpy as np
import pytest

from dh2._backend.ranks import ONE_RANK
from dh2.acoustics import AIR
from dh2_cli.solve_here import solve_here
from tests.support import tools


def solved(name, frequencies, folder, **changes):
    """Returns the case."""
    case = tomllib.loads((tools.ROOT / "examples" / f"{name}.toml").read_text("utf-8"))
    finished = solve_here(case | {"frequencies": frequencies} | changes, folder, folder, "cpu", ONE_RANK)
    assert [facts["converged"] for facts in finished] == [True] * len(frequencies)
    return case


def column(path, name, frequency):
    with path.open(encoding="utf-8") as file:
        return np.array([float(row[name]) for row in csv.DictReader(file) if float(row["frequency_hz"]) == frequency])


class Ellipsoid:
    """The method of fundamental solutions: point sources on a smaller confocal ellipsoid, fitted by least squares."""

    def __init__(self, size, wavenumber):
        self.half = np.array(size) / 2
        self.wavenumber = wavenumber
        self.points = self.half * self._spread(1600)
        self.sources = np.sqrt(self.half**2 - 0.85 * self.half.min() ** 2) * self._spread(500)

    @staticmethod
    def _spread(count):
        """Over the unit sphere, and more densely at the ends of the x axis."""
        angle = np.pi * (np.arange(count) + 0.5) / count
        turn = np.pi * (3 - np.sqrt(5)) * np.arange(count)
        return np.column_stack([np.cos(angle), np.sin(angle) * np.cos(turn), np.sin(angle) * np.sin(turn)])

    def waves(self, points, sources):
        distance = np.linalg.norm(points[:, None] - sources, axis=2)
        return np.exp(1j * self.wavenumber * distance) / distance

    def slopes(self, sources):
        """Of those waves, along the normals."""
        arms = self.points[:, None] - sources
        distance = np.linalg.norm(arms, axis=2)
        outward = np.einsum("psx,px->ps", arms, self.points / self.half**2) / distance
        return self.waves(self.points, sources) * (1j * self.wavenumber - 1 / distance) * outward

    def soft_echoes(self, directions):
        incident = np.exp(1j * self.wavenumber * self.points @ directions.T)
        strengths = np.linalg.lstsq(self.waves(self.points, self.sources), -incident)[0]
        return (np.exp(1j * self.wavenumber * self.sources @ directions.T) * strengths).sum(axis=0)

    def hard_pressure(self, point, sources):
        strengths = np.linalg.lstsq(self.slopes(self.sources), -self.slopes(sources))[0]
        return (self.waves(point[None], sources) + self.waves(point[None], self.sources) @ strengths)[0]

    def mesh_error(self, edge):
        """A chord misses a curve by h²/8 times its second derivative, which is the wave's and the surface's."""
        return (edge * (self.wavenumber + 1 / self.half.min())) ** 2 / 8


def test_the_loudspeaker_is_a_monopole_while_it_is_small_in_waves(tmp_path):
    case = solved("loudspeaker", [50, 100], tmp_path)
    cone = case["parts"]["cone"]
    volume_acceleration = np.pi * cone["within"]["radius"] ** 2 * cone["acceleration"]
    box = case["mesh"]["size"][2]
    for frequency in (50, 100):
        neglected = (2 * np.pi * frequency / AIR.sound_speed * box) ** 2  # the dipole's and the quadrupole's share
        [quarter] = column(tmp_path / "power.csv", "power_w", frequency)
        whole = AIR.density * volume_acceleration**2 / (8 * np.pi * AIR.sound_speed)
        assert 4 * quarter == pytest.approx(whole, rel=neglected)

        # Wherever between them the source seems to be, its distances from these two microphones add up to 2 m.
        ahead, _, behind = np.sqrt(2) * 20e-6 * 10 ** (column(tmp_path / "microphones.csv", "level_db", frequency) / 20)
        at_one_metre = AIR.density * volume_acceleration / (4 * np.pi)
        assert at_one_metre / ahead + at_one_metre / behind == pytest.approx(2, rel=neglected + (box / 2) ** 2)


THREE_ANGLES = {"tolerance": 3e-3, "incidence": {"front": [0, 0, -1], "side": [1, 0, 0], "angles": [-60, 0, 30]}}


@pytest.mark.parametrize(
    ("frequency", "changes"), [(12000, THREE_ANGLES), pytest.param(23000, {}, marks=pytest.mark.slow)]
)
def test_the_swim_bladder_echoes_as_a_soft_spheroid(tmp_path, frequency, changes):
    """Air is soft to water, far above the bladder's breathing resonance and off those of the air itself."""
    case = solved("swim_bladder", [frequency], tmp_path, **changes)
    angles = np.radians(changes["incidence"]["angles"] if changes else np.arange(-60, 61, 5))
    directions = np.column_stack([np.sin(angles), 0 * angles, -np.cos(angles)])
    body = Ellipsoid(case["mesh"]["size"], 2 * np.pi * frequency / case["medium"]["sound_speed"])
    expected = np.abs(body.soft_echoes(directions))
    found = 10 ** (column(tmp_path / "target_strength.csv", "target_strength_db", frequency) / 20)
    assert np.abs(found - expected).max() < body.mesh_error(case["mesh"]["max_edge"]) * expected.max()


def test_the_head_hears_what_sources_round_it_bring_to_its_ears(tmp_path):
    sofar = tools.module("sofar")
    case = solved("head", [200, 1000], tmp_path)
    sofa = sofar.read_sofa(str(tmp_path / "hrtf.sofa"))
    azimuth, elevation = np.radians(sofa.SourcePosition[:, :2]).T
    towards = np.column_stack([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)]) * np.cos(elevation)[:, None]
    distance = case["hrtf"]["distance"]
    for number, frequency in enumerate(sofa.N):
        body = Ellipsoid(case["mesh"]["size"], 2 * np.pi * frequency / AIR.sound_speed)
        ears = np.array([case["hrtf"]["left"], case["hrtf"]["right"]])
        ears /= np.linalg.norm(ears / body.half, axis=1, keepdims=True)
        without_head = np.exp(1j * body.wavenumber * distance) / distance
        for side, ear in enumerate(ears):
            expected = body.hard_pressure(ear, ears.mean(axis=0) + distance * towards) / without_head
            found = sofa.Data_Real[:, side, number] - 1j * sofa.Data_Imag[:, side, number]
            assert np.abs(found - expected).max() < body.mesh_error(case["mesh"]["max_edge"]) * np.abs(expected).max()
