"""A seeded generator of small, awkward models.

A scene is up to three bodies of unrelated sizes on one axis, in the open or in a room. The axis is the last coordinate.
Shapes are drawn at the size 1 about the origin, as functions from a length of edge to a profile.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

import dh2
from dh2 import acoustics as ac
from tests.acoustics import profiles

EDGE = {2: 0.07, 3: 0.3}  # of a body's size
EDGE_IN_WAVES = {2: 0.5, 3: 1.0}  # κ times the edge
COARSENESS = {1: 1, 2: 1.4, 3: 1.8}  # by order, on those
CREASE = 60  # degrees; a quarter turn may have only two facets


def spread(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def pick(random, **weights):
    return str(random.choice(list(weights), p=np.array(list(weights.values())) / sum(weights.values())))


@dataclass(frozen=True)
class Shape:
    name: str
    profile: Callable
    is_closed: bool = True
    cavity: float | None = None  # the height of a point in one
    resonance: dict = field(default_factory=dict)  # about κ·size at its lowest, by dimension


def ball(random):
    width = random.choice([1, 1, random.uniform(0.3, 1)])
    halvings = random.choice([0, 0, 2, 4])  # of the edge, towards the lowest point

    def profile(edge):
        angles = np.linspace(0, np.pi, int(np.ceil(np.pi / 2 / edge)) + 1)
        angles = np.insert(angles, 1, angles[1] * 0.5 ** np.arange(halvings, 0, -1))
        return profiles.arc(angles, 0.5) * [width, 1]

    return Shape("graded ball" if halvings else "ball", profile)


def drum(random, slenderness=(0.1, 0.5)):
    radius = spread(random, *slenderness)
    corners = [[0, -0.5], [radius, -0.5], [radius, 0.5], [0, 0.5]]
    return Shape(
        "drum", lambda edge: profiles.polyline(corners, min(edge, 10 * edge * radius)), resonance={2: np.pi, 3: np.pi}
    )


def bottle(random):
    wall = spread(random, 0.01, 0.1)
    neck = spread(random, 0.02, 0.15)
    length = random.uniform(0.1, 0.3)
    radius = 0.3
    shoulder = 0.5 - length - wall
    inside = [[0, wall - 0.5], [radius, wall - 0.5], [radius, shoulder], [neck, shoulder], [neck, 0.5]]
    outside = [[neck + wall, 0.5], [neck + wall, shoulder + wall], [radius + wall, shoulder + wall]]
    corners = [*inside, *outside, [radius + wall, -0.5], [0, -0.5]]

    def profile(edge):
        return profiles.polyline(corners, lambda at: edge * np.minimum(1.3, 0.3 + 4 * at[:, 0] + 4 * (at[:, 1] < 0)))

    depth = shoulder + 0.5 - wall
    mass = length + wall + 1.6 * neck
    resonance = {3: neck / radius / np.sqrt(depth * mass), 2: np.sqrt(neck / radius / depth / (mass + neck))}
    return Shape("bottle", profile, cavity=shoulder - depth / 2, resonance=resonance)


def pipe(random):
    """Closed at its bottom."""
    radius = spread(random, 0.04, 0.15)
    wall = radius * spread(random, 0.1, 1)
    corners = [
        [0, wall - 0.5],
        [radius, wall - 0.5],
        [radius, 0.5],
        [radius + wall, 0.5],
        [radius + wall, -0.5],
        [0, -0.5],
    ]
    resonance = np.pi / 2 / (1 - wall + radius)
    return Shape(
        "pipe", lambda edge: profiles.polyline(corners, 0.6 * edge), cavity=-0.2, resonance={2: resonance, 3: resonance}
    )


def bowl(random):
    """A sheet, from nearly flat to nearly closed."""
    opening = random.uniform(0.5, 2.8)

    def profile(edge):
        return profiles.arc(np.linspace(0, opening, int(np.ceil(opening / 2 / edge)) + 3), 0.5)

    return Shape("bowl", profile, is_closed=False, cavity=-0.1)


@dataclass(frozen=True)
class Body:
    name: str
    shape: Shape
    size: float
    centre: np.ndarray
    condition: object
    patch: object = None  # the condition where the profile begins


@dataclass(frozen=True)
class Scene:
    dimension: int
    bodies: list
    medium: ac.Fluid
    mirrors: list
    is_interior: bool
    is_cut: bool  # by mirrors through the axis
    frequency: float
    stretch: np.ndarray  # of the coordinates, which breaks the symmetry about the axis
    points: np.ndarray  # in the fluids; the first two are in the model's own, and clear of all surfaces
    direction: np.ndarray
    seeks_resonance: bool
    order: int = 1  # of its functions
    geometry: int = 1  # the order of its elements

    def __str__(self):
        bodies = ", ".join(
            f"{each.shape.name} of {each.size:.2g} m ({type(each.condition).__name__}"
            + (f", {type(each.patch).__name__})" if each.patch else ")")
            for each in self.bodies
        )
        place = "in a room" if self.is_interior else "in the open"
        phase = abs(self.wavenumber()) * self.bodies[0].size
        orders = f", order {self.order} on {self.geometry}" if self.order * self.geometry > 1 else ""
        return f"{self.dimension}D {place}{orders}, {len(self.mirrors)} mirrors, κ·size {phase:.2g}: {bodies}"

    def wavenumber(self, fluid=None):
        speed = (fluid or self.medium).sound_speed
        return 2 * np.pi * self.frequency / (speed(self.frequency) if callable(speed) else speed)

    def at(self, frequency):
        return dataclasses.replace(self, frequency=frequency)

    @property
    def conditions(self):
        patches = {f"{each.name} patch": each.patch for each in self.bodies if each.patch}
        return {each.name: each.condition for each in self.bodies} | patches

    @property
    def fluids(self):
        return [self.medium] + [each for each in self.conditions.values() if isinstance(each, ac.Fluid)]

    def mesh(self, fineness=1):
        fastest = max(abs(self.wavenumber(each)) for each in self.fluids)
        pieces = []
        patches = []
        for body in self.bodies:
            edge = min(EDGE[self.dimension], EDGE_IN_WAVES[self.dimension] / fastest / body.size)
            edge *= COARSENESS[self.order]
            profile = body.shape.profile(edge / fineness)
            if self.dimension == 2:
                vertices, elements = profiles.mirrored(profile, 1 if self.is_cut else 2)
            else:
                facets = round(fineness * max(np.ceil(profile[:, 0].max() * np.pi / 2 / edge - 0.7), 2))
                vertices, elements = profiles.turned(profile, facets, 1 if self.is_cut else 4)
            patches.append(_near_start(body.shape.profile(edge), vertices[elements]))
            pieces.append((vertices * body.size * self.stretch + body.centre, elements))
        vertices, elements, members = profiles.joined(*pieces)
        parts = {}
        for body, own, patch in zip(self.bodies, members, patches, strict=True):
            parts[body.name] = own
            parts[f"{body.name} patch"] = own[patch]
        mesh = dh2.Mesh(vertices, **{"triangles" if self.dimension == 3 else "segments": elements}, parts=parts)
        return mesh.curved(self.geometry, crease=CREASE)

    def model(self, mesh, conditions=None, **options):
        surroundings = {"medium": self.medium, "mirrors": self.mirrors, "interior": self.is_interior}
        return ac.Model(mesh, conditions or self.conditions, **surroundings, order=self.order, **options)


def _near_start(profile, corners):
    """The elements at the profile's first height, or on its first piece."""
    heights = corners[:, :, -1]
    if profile[0, 1] == profile[1, 1]:
        return (np.abs(heights - profile[0, 1]) < 1e-9).all(axis=1)
    return heights.min(axis=1) < profile[1, 1] - 1e-3 * (profile[1, 1] - profile[0, 1])


def fluid(random, around):
    kind = pick(random, weak=2, light=3, heavy=1, moderate=2)
    speed, density = {
        "weak": 1 + spread(random, 1e-4, 0.1) * random.uniform(-1, 1, 2),
        "light": (0.3, spread(random, 1e-3, 1e-2)),
        "heavy": (random.uniform(1.5, 4), spread(random, 5, 800)),
        "moderate": (random.uniform(0.6, 2), random.uniform(0.4, 3)),
    }[kind]
    loss = spread(random, 1e-6, 0.1) if random.random() < 0.3 else 0
    return ac.Fluid(around.sound_speed.real * speed * (1 - 1j * loss), around.density * density)


def impedance(random, medium):
    phase = random.choice([np.pi / 2, -np.pi / 2, random.uniform(-1.5, 1.5), 0], p=[0.1, 0.1, 0.5, 0.3])
    modulus = abs(medium.sound_speed) * medium.density * spread(random, 0.3, 300)
    return complex(modulus * max(np.cos(phase), 0), modulus * np.sin(phase))


def _patch(random, medium):
    kind = pick(random, none=5, velocity=3, yielding=1, pressure=1, impedance=1, soft=0.5)
    velocity = 1 / (abs(medium.sound_speed) * medium.density)
    return {
        "none": None,
        "velocity": ac.Velocity(velocity),
        "yielding": ac.Velocity(velocity, impedance(random, medium)),
        "pressure": ac.Pressure(1),
        "impedance": ac.Impedance(impedance(random, medium)),
        "soft": ac.Soft(),
    }[kind]


def _body(random, name, shape, size, centre, medium, may_be_fluid):
    if not shape.is_closed:
        return Body(name, shape, size, centre, ac.Hard() if random.random() < 0.7 else ac.Soft())
    kind = pick(random, hard=12 if shape.resonance else 4, soft=1, impedance=2, fluid=6 * may_be_fluid)
    if kind == "fluid":
        return Body(name, shape, size, centre, fluid(random, medium))
    condition = {"hard": ac.Hard(), "soft": ac.Soft(), "impedance": ac.Impedance(impedance(random, medium))}[kind]
    return Body(name, shape, size, centre, condition, _patch(random, medium))


def _obstacle(random, name, size, centre, medium):
    make = {"ball": ball, "drum": drum, "bottle": bottle, "pipe": pipe, "bowl": bowl}
    shape = make[pick(random, ball=5, drum=1, bottle=2, pipe=1.5, bowl=1.5)](random)
    if shape.name == "drum":
        shape = dataclasses.replace(shape, resonance={})  # which is its inside's
    return _body(random, name, shape, size, centre, medium, may_be_fluid=shape.cavity is None)


def _resonance(body, medium, dimension):
    """About the medium's wave number at the body's lowest resonance, or None."""
    if isinstance(body.condition, ac.Fluid):
        lightness = body.condition.density / medium.density
        slowness = abs(body.condition.sound_speed / medium.sound_speed)
        return (
            slowness * np.sqrt((3 if dimension == 3 else 0.5) * lightness) * 2.2 / body.size
            if lightness < 0.02
            else None
        )
    return body.shape.resonance[dimension] / body.size if body.shape.resonance else None


def scene(seed):
    random = np.random.default_rng(seed)
    dimension = 2 if random.random() < 0.65 else 3
    axis = np.eye(dimension)[-1]
    across = np.array([0.8, 0.6, 0])[-dimension:] if dimension == 3 else np.array([1.0, 0])
    medium = (ac.AIR, ac.WATER)[random.integers(2)]
    if random.random() < 0.2:
        medium = ac.Fluid(medium.sound_speed * (1 - 1j * spread(random, 1e-9, 0.03)), medium.density)
    is_interior = random.random() < 0.25
    is_cut = random.random() < (0.8 if dimension == 3 else 0.3)

    size = spread(random, 1e-3, 10)
    if is_interior:
        first = _body(random, "room", drum(random, (0.04, 0.5)), size, 0 * axis, medium, may_be_fluid=False)
        clear = first.shape.profile(1)[:, 0].max()
        points = [size * (0.3 * clear * across + height * axis) for height in (0.3, -0.27)]
    else:
        first = _obstacle(random, "first", size, 0 * axis, medium)
        points = [size * (1.2 * across + 0.4 * axis), size * (0.9 * across - 0.7 * axis)]
    bodies = [first]

    top = 0.5 * size
    chances = [0.4, 0.45, 0.15] if dimension == 2 else [0.5, 0.45, 0.05] if is_cut else [1, 0, 0]
    others = random.choice(3, p=chances)
    for name in ("second", "third")[:others]:
        last = bodies[-1]
        holds_one = last.name == "room" or (isinstance(last.condition, ac.Fluid) and "ball" in last.shape.name)
        if holds_one and (is_interior or random.random() < 0.7):
            room = min(2 * last.shape.profile(0.1)[:, 0].max(), 0.6) * last.size
            own = max(room * spread(random, 1e-3, 0.6), min(1e-4, 0.5 * room))
            around = medium if last.name == "room" else last.condition
            bodies.append(_obstacle(random, name, own, last.centre + 0.05 * room * axis, around))
        elif not is_interior:
            own = spread(random, 1e-4, size)
            top += spread(random, 0.3 * own, 3 * size) + own
            bodies.append(_obstacle(random, name, own, (top - own / 2) * axis, medium))

    for body in bodies:
        if body.shape.cavity is not None:
            points.append(body.centre + body.size * (body.shape.cavity * axis + 0.01 * across))
        elif isinstance(body.condition, ac.Fluid):
            points.append(body.centre + body.size * (-0.38 * axis + 0.01 * across))

    mirrors = [ac.Mirror(name, soft=random.random() < 0.1) for name in "xy"[: dimension - 1]] if is_cut else []
    if not is_interior and random.random() < 0.15:
        mirrors.append(ac.Mirror("xyz"[dimension - 1], -size * random.uniform(0.8, 3), soft=random.random() < 0.5))

    # Short waves need many triangles, so 3D has them seldom, and on a quarter.
    highest = 30 if dimension == 2 or (is_cut and random.random() < 0.15) else 5
    speeds = [each.condition.sound_speed for each in bodies if isinstance(each.condition, ac.Fluid)]
    highest *= min([1, *(abs(each / medium.sound_speed) for each in speeds)])
    wavenumber = spread(random, 1e-4 if random.random() < 0.5 else 0.3, max(highest, 0.4)) / size
    resonances = [_resonance(each, medium, dimension) for each in bodies]
    resonances = [each for each in resonances if each and each * size < highest]
    seeks_resonance = bool(resonances) and random.random() < 0.5
    if seeks_resonance:
        wavenumber = random.choice(resonances)

    stretch = np.ones(dimension)
    stretch[0] = random.uniform(0.85, 1)
    direction = random.standard_normal(dimension)
    frequency = float(wavenumber * abs(medium.sound_speed) / (2 * np.pi))
    return Scene(
        dimension,
        bodies,
        medium,
        mirrors,
        is_interior,
        is_cut,
        frequency,
        stretch,
        np.array(points),
        direction / np.linalg.norm(direction),
        seeks_resonance,
    )


def curved_scene(seed, scene_of=scene):
    """The same, with curved elements, functions of a higher order, or both."""
    order, geometry = [(1, 2), (2, 1), (2, 2), (2, 3), (3, 1), (3, 3), (3, 4)][
        np.random.default_rng([seed, 1]).integers(7)
    ]
    return dataclasses.replace(scene_of(seed), order=order, geometry=geometry)
