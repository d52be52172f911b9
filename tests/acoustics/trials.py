"""Try a random model: against the same mesh at the tightest tolerance, and against laws that need no reference."""

import warnings
from typing import NamedTuple

import numpy as np

import dh2
from dh2 import acoustics as ac
from dh2._element import geometry
from dh2._element.rules import WEIGHT, element_rule
from tests.acoustics import random_models

TOLERANCE, REFERENCE = 1e-4, 1e-8
PROMISED = 30 * TOLERANCE
SHADOW = 0.1  # of the level on the walls round a quiet place
QUIETEST = 1e-6  # of the loudest part: the promise's floor
# The laws hold for the discrete solution only as the mesh gets finer. So a larger defect must fall with the edge.
SMALL_DEFECT, LEAST_FALL = 0.03, 1.25
FINER = {2: 2, 3: 1.5}
PLANE_WAVE = 2  # its number among the cases


class Defect(NamedTuple):
    """By how much a law is missed, and the size of its terms."""

    amount: float
    size: float

    @property
    def relative(self):
        return self.amount / (self.size + 1e-300)

    def falls_to(self, finer):
        """Where the mesh's error outweighs a faint echo only the amount falls, and at a resonance only its share."""
        return (
            LEAST_FALL * finer.amount <= self.amount < np.inf or LEAST_FALL * finer.relative <= self.relative < np.inf
        )


class Verdict(NamedTuple):
    description: str
    converged: bool
    has_reference: bool
    errors: dict  # against the reference, by quantity
    broken_laws: dict  # their defects on the mesh, and on the finer one

    @property
    def holds(self):
        is_silently_wrong = self.converged and not max(self.errors.values(), default=0) <= PROMISED
        return not is_silently_wrong and not self.broken_laws


def sources_of(scene):
    sources = [
        ac.PointSource(point, 4 * np.pi * scene.bodies[0].size ** (scene.dimension - 2)) for point in scene.points[:2]
    ]
    return sources if scene.is_interior else [*sources, ac.PlaneWave(scene.direction)]


def is_driven(scene):
    return any(isinstance(each, ac.Velocity | ac.Motion | ac.Pressure) for each in scene.conditions.values())


def all_round(dimension, count):
    """Directions, and weights that integrate over them."""
    angles = np.pi * (np.arange(2 * count) + 0.3) / count
    if dimension == 2:
        return np.column_stack([np.cos(angles), np.sin(angles)]), np.full(2 * count, np.pi / count)
    heights, weights = np.polynomial.legendre.leggauss(count)
    ring = np.outer(np.sqrt(1 - heights**2), np.exp(1j * angles)).ravel()
    directions = np.column_stack([ring.real, ring.imag, np.repeat(heights, 2 * count)])
    return directions, np.repeat(weights, 2 * count) * np.pi / count


def at_resonance(scene, mesh):
    """Move the frequency to the nearest pole of the response, where its inverse is linear in the frequency's square."""
    model = scene.model(mesh, tolerance=1e-3)
    source = sources_of(scene)[0]
    tried = [0.97 * scene.frequency, 1.03 * scene.frequency]
    inverses = [1 / model.solve(each, source).pressure(scene.points[-1] * 1.001) for each in tried]
    for _ in range(2):
        low, high = np.square(tried[-2:])
        pole = np.sqrt(low - inverses[-2] * (high - low) / (inverses[-1] - inverses[-2]) + 0j).real
        if not 0.6 < pole / scene.frequency < 1.4 or pole in tried:
            break
        tried.append(float(pole))
        if len(tried) < 4:
            inverses.append(1 / model.solve(pole, source).pressure(scene.points[-1] * 1.001))
    return scene.at(tried[-1])


def _rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2, axis=0))


def _worst(error, size):
    return float(np.max(error / (size + 1e-300)))


def errors_against(scene, mesh, result, reference):
    """The relative error of each quantity, in the worst case."""
    found = result.surface_pressure
    exact = reference.surface_pressure
    loudest = np.max([_rms(exact[np.unique(mesh.elements[part])]) for part in mesh.parts.values()], axis=0)
    errors = {}
    for name, part in mesh.parts.items():
        at = np.unique(mesh.elements[part])
        errors[name] = _worst(_rms(found[at] - exact[at]), np.maximum(_rms(exact[at]), QUIETEST * loudest))

    # A single point may lie at a node, so each stands for a few around it.
    offsets = all_round(scene.dimension, 2)[0]
    for number, point in enumerate(scene.points):
        nearest = np.linalg.norm(mesh.vertices - point, axis=1).min()
        around = point + 0.3 * nearest * offsets
        heard, exactly = (each.scattered(around) for each in (result, reference))
        size = _rms(exactly)
        if number >= 2:  # within a body, where the total pressure counts, and a deep shadow is measured by its walls
            body = min(scene.bodies, key=lambda each: np.linalg.norm(each.centre - point))
            walls = _rms(exact[np.unique(mesh.elements[mesh.parts[body.name]])])
            size = np.max([size, _rms(reference.pressure(around)), SHADOW * walls], axis=0)
        errors[f"point {number}"] = _worst(_rms(heard - exactly), size)

    if not scene.is_interior:
        directions = all_round(scene.dimension, 4)[0]
        heard, exactly = (each.far_field(directions) for each in (result, reference))
        errors["far field"] = _worst(_rms(heard - exactly), _rms(exactly))
    return errors


def _passive(scene):
    """With its driven parts at rest."""

    def rest(condition):
        if isinstance(condition, ac.Velocity):
            return ac.Hard() if condition.impedance is None else ac.Impedance(condition.impedance)
        return {ac.Pressure: ac.Soft(), ac.Motion: ac.Hard()}.get(type(condition), condition)

    return {name: rest(each) for name, each in scene.conditions.items()}


def _has_loss(scene):
    conditions = list(_passive(scene).values())
    conditions += [side for each in conditions if isinstance(each, ac.Sides) for side in (each.front, each.back)]
    impedances = [each.z for each in conditions if isinstance(each, ac.Impedance | ac.Screen)]
    return any(z.real > 1e-12 * abs(z) for z in impedances) or any(scene.wavenumber(each).imag for each in scene.fluids)


def _reciprocity(scene, result):
    """What each of two points hears of the other, less the direct wave."""
    heard = result.scattered(scene.points[:2])
    return Defect(abs(heard[0, 1] - heard[1, 0]), np.abs(heard[:, :2]).max())


def _optical_theorem(scene, result):
    """A wave loses what is scattered, and no less if something absorbs."""
    kappa = scene.wavenumber().real
    images = [(scene.direction, 1)]
    for mirror in scene.mirrors:
        flip = 1 - 2 * np.eye(scene.dimension)["xyz".index(mirror.axis)]
        images += [(direction * flip, -sign if mirror.soft else sign) for direction, sign in images]
    reach = max(np.abs(each.centre).max() + each.size for each in scene.bodies)
    reach += 2 * sum(abs(mirror.at) for mirror in scene.mirrors)
    directions, weights = all_round(scene.dimension, int(kappa * reach) + 8)
    pattern = result.far_field(directions)[:, PLANE_WAVE]

    # Each image of the wave has the wave's own phase in its mirror.
    shift = 2 * sum(mirror.at * np.eye(scene.dimension)["xyz".index(mirror.axis)] for mirror in scene.mirrors)
    forward = 0
    for direction, sign in images:
        phase = np.exp(1j * kappa * (scene.direction - direction) @ (shift + 0 * direction) / 2)
        forward += np.conj(sign * phase) * result.far_field(direction)[PLANE_WAVE]
    factor = 4 * np.pi / kappa if scene.dimension == 3 else np.sqrt(8 * np.pi / kappa) * np.exp(-0.25j * np.pi)
    absorbed = (factor * forward).imag - weights @ np.abs(pattern) ** 2
    defect = max(-absorbed, 0) if _has_loss(scene) else abs(absorbed)
    return Defect(defect, abs(factor) * len(images) * np.abs(pattern).max())


def _force_on(mesh, part, side, result):
    """Of the fluid just above a flat part, or just below it."""
    nodes = mesh.nodes[mesh.parts[part]]
    rule = element_rule(mesh.dimension, 4)
    weights = np.linalg.norm(geometry.scaled_normals(nodes, rule), axis=2) * rule[:, WEIGHT]
    points = geometry.positions(nodes, rule) + side * 1e-5 * np.ptp(nodes) * np.eye(mesh.dimension)[-1]
    return result.pressure(points.reshape(-1, mesh.dimension)) @ weights.ravel()


def _balance_of_power(scene, mesh, result):
    """The power that arrives somewhere is ½ Re ∫ p·v̄ over the pistons. Never is it negative."""
    degree = max(scene.order, mesh.order)
    of_degree = mesh._with_geometry(mesh.vertices, geometry.with_order(mesh.nodes, degree))
    pressures = result._on_surface(of_degree)[mesh._numbering(degree).table]
    measures = geometry.measures(mesh.nodes)
    means = (geometry.local_masses(mesh.nodes, 0, degree)[:, 0] * pressures).sum(axis=1) / measures
    put_in = apparent = 0
    for name, condition in scene.conditions.items():
        if isinstance(condition, ac.Velocity):
            part = mesh.parts[name]
            p = means[part]
            v = condition.v - (p / condition.impedance if condition.impedance else 0)
            put_in += measures[part] @ (p * np.conj(v)).real / 2
            apparent += measures[part] @ np.abs(p * condition.v) / 2
        if isinstance(condition, ac.Motion):
            for side in scene.drawing.cone_faces:
                force = _force_on(mesh, name, side, result)
                put_in += (force * np.conj(side * condition.velocity)).real / 2
                apparent += abs(force * condition.velocity) / 2
    power = result.power
    if any("Only the mesh's error limits" in note for note in result.warnings):  # it says that it is not right
        return Defect(0, apparent)
    return Defect(abs(power - put_in) if power >= 0 else np.inf, apparent)


def defects_of_laws(scene, mesh, result=None):
    """`result` is the scene's own, if that is at hand."""
    defects = {}
    if is_driven(scene):
        if not any(isinstance(each, ac.Pressure) for each in scene.conditions.values()):
            defects["balance of power"] = _balance_of_power(scene, mesh, scene.model(mesh).solve(scene.frequency))
        result = None
    if result is None:
        result = scene.model(mesh, _passive(scene)).solve(scene.frequency, sources_of(scene))
    if result.converged:
        defects["reciprocity"] = _reciprocity(scene, result)
        if not scene.is_interior and not np.imag(scene.medium.sound_speed):
            defects["optical theorem"] = _optical_theorem(scene, result)
    return defects


def broken_laws(scene, mesh, result):
    defects = defects_of_laws(scene, mesh, result)
    large = {name: defect for name, defect in defects.items() if not defect.relative <= SMALL_DEFECT}
    if not large:
        return {}
    finer = defects_of_laws(scene, scene.mesh(FINER[scene.dimension]))
    return {
        name: (defect.relative, finer[name].relative)
        for name, defect in large.items()
        if name in finer and not defect.falls_to(finer[name])
    }


def solved(scene, model, in_sweep):
    if not in_sweep:
        return model.solve(scene.frequency, sources_of(scene))
    frequencies = scene.frequency * (1 + 0.005 * np.arange(-3, 6))
    return model.sweep(frequencies, sources_of(scene), progress=False)[3]


def verdict(seed, scene_of=random_models.scene):
    """One model in five is solved within a sweep."""
    scene = scene_of(seed)
    mesh = scene.mesh()
    with warnings.catch_warnings(action="ignore", category=dh2.AccuracyWarning):
        if scene.seeks_resonance:
            scene = at_resonance(scene, mesh)
        result = solved(scene, scene.model(mesh, tolerance=TOLERANCE), in_sweep=seed % 5 == 0)
        reference = scene.model(mesh, tolerance=REFERENCE).solve(scene.frequency, sources_of(scene))
        errors = errors_against(scene, mesh, result, reference)
        broken = broken_laws(scene, mesh, result)
    return Verdict(f"{scene}; {len(mesh.elements)} elements", result.converged, reference.converged, errors, broken)
