"""A seeded generator of small models with junctions, fills and recesses.

Each is drawn at the size 1 as named lines of (radius, height) corners, which are turned or mirrored about the axis.
"""

from dataclasses import dataclass, field

import numpy as np

from dh2 import acoustics as ac
from tests.acoustics import meeting, profiles
from tests.acoustics import random_models as plain
from tests.acoustics.random_models import pick, spread


@dataclass(frozen=True)
class Drawing:
    name: str
    lines: dict
    conditions: dict
    fills: list = field(default_factory=list)  # heights on the axis, each with its fluid
    cavities: list = field(default_factory=list)  # heights of points in the fluids
    cone_faces: tuple = ()  # ±1 for each side of the flat part "cone" that has a fluid
    resonance: dict = field(default_factory=dict)  # as a `Shape`'s
    is_room: bool = False
    is_recess: bool = False  # behind the mirror at the height 0


@dataclass(frozen=True)
class Scene(plain.Scene):
    drawing: Drawing = None

    def __str__(self):
        conditions = ", ".join(f"{name} {type(each).__name__}" for name, each in self.conditions.items())
        surroundings = super().__str__().rpartition(":")[0]
        return f"{surroundings}: {self.drawing.name} ({conditions}), {len(self.drawing.fills)} fills"

    @property
    def conditions(self):
        return self.drawing.conditions

    @property
    def fluids(self):
        return [*super().fluids, *(fluid for _, fluid in self.drawing.fills)]

    def mesh(self, fineness=1):
        size = self.bodies[0].size
        edge = plain.EDGE_IN_WAVES[self.dimension] / max(abs(self.wavenumber(each)) for each in self.fluids) / size
        edge = min(edge, 0.75 * plain.EDGE[self.dimension]) * plain.COARSENESS[self.order] / fineness
        pieces = {}
        for name, corners in self.drawing.lines.items():
            line = profiles.polyline(corners, min(edge, np.ptp(corners, axis=0).max() / 2 / fineness))
            if self.dimension == 2:
                vertices, elements = profiles.mirrored(line, 1 if self.is_cut else 2)
                elements = np.where(vertices[elements].mean(axis=1)[:, :1] < 0, elements, elements[:, ::-1])
            else:
                vertices, elements = profiles.turned(line, round(2 * fineness), 1 if self.is_cut else 4)
            pieces[name] = vertices * size * self.stretch, elements
        return meeting.assembled(pieces).curved(self.geometry, crease=plain.CREASE)

    def model(self, mesh, conditions=None, **options):
        fills = [ac.Fill(on_the_axis(self, height), fluid) for height, fluid in self.drawing.fills]
        return super().model(mesh, conditions, fill=fills, **options)


def on_the_axis(scene, height):
    return scene.bodies[0].size * np.array([0.008, 0.006, height])[-scene.dimension :]


def _filling(random, medium, frequency):
    kind = pick(random, medium=3, porous=2, other=2)
    if kind == "porous":
        return ac.Porous(frequency / spread(random, 0.03, 1), medium)
    return medium if kind == "medium" else plain.fluid(random, medium)


def _wall(random, medium):
    kind = pick(random, hard=4, impedance=2, soft=0.7)
    return {"hard": ac.Hard(), "impedance": ac.Impedance(plain.impedance(random, medium)), "soft": ac.Soft()}[kind]


def _screen(random, medium):
    return ac.Screen(plain.impedance(random, medium) * spread(random, 1e-3, 1))


def _sheet(random, medium):
    kind = pick(random, both=5, sides=2, screen=2)
    if kind == "sides":
        return ac.Sides(_wall(random, medium), _wall(random, medium))
    return _wall(random, medium) if kind == "both" else _screen(random, medium)


def _cone(random, medium, axis):
    return ac.Motion(axis, 1 / (abs(medium.sound_speed) * medium.density)) if random.random() < 0.6 else ac.Hard()


def vented_box(random, medium, frequency, axis):
    """With thick walls, or of sheets."""
    port = spread(random, 0.05, 0.15)
    end = random.uniform(-0.1, 0.25)
    wall = random.choice([0, spread(random, 0.02, 0.1)])
    lines = {
        "box": [[0.2, -0.5], [0.4, -0.5], [0.4, 0.5], [port, 0.5]],
        "cone": [[0, -0.5], [0.2, -0.5]],
        "port": [[port, 0.5 - wall], [port, end]],
    }
    if wall:
        inside = [[0, wall - 0.5], [0.4 - wall, wall - 0.5], [0.4 - wall, 0.5 - wall], [port, 0.5 - wall], [port, 0.5]]
        lines["inside"] = inside
    conditions = {"port": _sheet(random, medium), "cone": _cone(random, medium, axis)}
    mass = 0.5 - end + 1.5 * port
    resonance = {3: port / (0.4 - wall) / np.sqrt(mass), 2: np.sqrt(port / (0.4 - wall) / (mass + port))}
    faces = (-1,) if wall else (-1, 1)
    return Drawing("vented box", lines, conditions, cavities=[-0.25], cone_faces=faces, resonance=resonance)


def sealed_box(random, medium, frequency, axis):
    """Of sheets, and perhaps in two compartments."""
    shelf = random.uniform(-0.2, 0.2)
    lines = {"box": [[0, -0.5], [0.4, -0.5], [0.4, shelf], [0.4, 0.5], [0.2, 0.5]], "cone": [[0, 0.5], [0.2, 0.5]]}
    cone = _screen(random, medium) if random.random() < 0.3 else _cone(random, medium, axis)
    conditions = {"box": _wall(random, medium), "cone": cone}
    fills = [(0.35, _filling(random, medium, frequency))]
    if random.random() < 0.6:
        lines["shelf"] = [[0, shelf], [0.4, shelf]]
        conditions["shelf"] = ac.Open() if random.random() < 0.5 else _screen(random, medium)
        fills.append((-0.35, _filling(random, medium, frequency)))
    return Drawing("sealed box", lines, conditions, fills, cavities=[0.35, -0.35], cone_faces=(-1, 1))


def finned_drum(random, medium, frequency, axis):
    """Solid or fluid, with a ring round it, which may end in a T."""
    height = random.uniform(-0.2, 0.2)
    lines = {
        "drum": [[0, -0.5], [0.25, -0.5], [0.25, height], [0.25, 0.5], [0, 0.5]],
        "fin": [[0.25, height], [0.5, height]],
    }
    drum = plain.fluid(random, medium) if random.random() < 0.4 else _wall(random, medium)
    conditions = {"drum": drum, "fin": _sheet(random, medium)}
    if random.random() < 0.5:
        lines["top"] = [[0.5, height - 0.2], [0.5, height], [0.5, height + 0.25]]
        conditions["top"] = _sheet(random, medium)
    return Drawing("finned drum", lines, conditions, cavities=[0.3] * isinstance(drum, ac.Fluid))


def layered_drum(random, medium, frequency, axis):
    """A fluid on another, or on a solid."""
    level = random.uniform(-0.2, 0.2)
    lines = {
        "upper": [[0.35, level], [0.35, 0.5], [0, 0.5]],
        "lower": [[0, -0.5], [0.35, -0.5], [0.35, level]],
        "between": [[0, level], [0.35, level]],
    }
    upper = plain.fluid(random, medium)
    if random.random() < 0.4:
        conditions = {"upper": upper, "lower": _wall(random, medium), "between": _wall(random, medium)}
        return Drawing("drop on a drum", lines, conditions, cavities=[0.35])
    between = ac.Open() if random.random() < 0.7 else _screen(random, medium)
    conditions = {"upper": upper, "lower": plain.fluid(random, medium), "between": between}
    return Drawing("layered drum", lines, conditions, cavities=[0.35, -0.35])


def recess(random, medium, frequency, axis):
    """A horn, which may stand out of its wall, be covered, or be filled."""
    throat = spread(random, 0.08, 0.4)
    depth = random.uniform(0.3, 1)
    lines = {"horn": [[throat, -depth], [0.4, 0]], "cone": [[0, -depth], [throat, -depth]]}
    conditions = {"horn": _wall(random, medium), "cone": _cone(random, medium, axis)}
    kind = pick(random, plain=2, lip=2, covered=1.5, filled=1.5)
    if kind == "lip":
        lines["lip"] = [[0.4, 0], [0.5, 0.25]]
        conditions["lip"] = _sheet(random, medium)
    if kind == "covered":
        lines["cloth"] = [[0, 0], [0.4, 0]]
        conditions["cloth"] = _screen(random, medium)
    fills = [(-depth / 2, _filling(random, medium, frequency))] if kind == "filled" else []
    resonance = dict.fromkeys((2, 3), np.pi / 2 / (depth + 0.3))
    return Drawing("recess", lines, conditions, fills, [-depth / 2], (1,), resonance, is_recess=True)


def duct(random, medium, frequency, axis):
    """With a plug between two faces."""
    radius = spread(random, 0.08, 0.3)
    lines = {"wall": [[radius, z] for z in (-0.5, -0.1, 0.12, 0.5)]}
    lines |= {
        name: [[0, z], [radius, z]] for name, z in {"cone": -0.5, "front": -0.1, "back": 0.12, "end": 0.5}.items()
    }
    conditions = {name: ac.Open() if random.random() < 0.6 else _screen(random, medium) for name in ("front", "back")}
    conditions |= {"cone": _cone(random, medium, axis), "end": _wall(random, medium)}
    fills = [(0.0, _filling(random, medium, frequency))]
    return Drawing("duct", lines, conditions, fills, [0.0], (1,), dict.fromkeys((2, 3), np.pi), is_room=True)


def scene(seed):
    random = np.random.default_rng([seed, 2])
    dimension = 2 if random.random() < 0.65 else 3
    axis = np.eye(dimension)[-1]
    across = np.array([0.8, 0.6, 0]) if dimension == 3 else np.array([1.0, 0])
    medium = (ac.AIR, ac.WATER)[random.integers(2)]
    size = spread(random, 1e-3, 10)
    wavenumber = spread(random, 1e-3 if random.random() < 0.4 else 0.3, 12 if dimension == 2 else 2) / size
    frequency = float(wavenumber * medium.sound_speed / (2 * np.pi))

    makers = vented_box, sealed_box, finned_drum, layered_drum, recess, duct
    drawing = makers[random.integers(len(makers))](random, medium, frequency, axis)
    seeks_resonance = bool(drawing.resonance) and random.random() < 0.4
    if seeks_resonance:
        frequency = float(drawing.resonance[dimension] / size * medium.sound_speed / (2 * np.pi))

    is_cut = random.random() < (0.9 if dimension == 3 else 0.3)
    mirrors = [ac.Mirror(name, soft=random.random() < 0.12) for name in "xy"[: dimension - 1]] if is_cut else []
    points = [1.2 * across + 0.4 * axis, 0.9 * across + 0.9 * axis]
    if drawing.is_recess:
        mirrors.append(ac.Mirror("xyz"[dimension - 1], fluid="above"))
    if drawing.is_room:
        points = [0.03 * across + height * axis for height in (0.3, -0.27)]
    points += [0.01 * across + height * axis for height in drawing.cavities]

    stretch = np.ones(dimension)
    stretch[0] = random.uniform(0.85, 1)
    direction = random.standard_normal(dimension)
    body = plain.Body(next(iter(drawing.lines)), plain.Shape(drawing.name, None), size, 0 * axis, None)
    return Scene(
        dimension,
        [body],
        medium,
        mirrors,
        drawing.is_room,
        is_cut,
        frequency,
        stretch,
        size * np.array(points),
        direction / np.linalg.norm(direction),
        seeks_resonance,
        drawing=drawing,
    )
