"""Where a head's ears lie on its mesh, and which way it faces."""

from typing import Any, NamedTuple

import numpy as np

from dh2._arrays import Array, lengths_of, some_of, unit
from dh2._element import geometry
from dh2._element.shape_functions import reference_nodes
from dh2._errors import InputError
from dh2._mesh.mesh import Mesh
from dh2._mesh.tables import place_of
from dh2.acoustics._model.sources import PointSource, Source, SpreadSource
from dh2.acoustics._study.ears.table import Hrtf
from dh2.acoustics._study.scene import check_coordinates, on_surface

# Of the mesh's width across the ears:
_FURTHEST_MOVE = 0.15
_LEAST_APART = 0.15
_ALIGNED = 0.7  # the cosine down to which two directions count as one
_MOST_POINTS = 32  # that stand for a part


class Ear(NamedTuple):
    place: Array
    source: Source
    moved: float  # from the point that was given


class Head:
    """Attributes
    ----------
    ears : by their sides
    frame : rows to the front, the left and the top
    centre
    notes : warnings
    """

    def __init__(self, given: Hrtf, mesh: Mesh) -> None:
        for name in ("front", "up", "centre"):
            check_coordinates(mesh, f"`hrtf.{name}`", getattr(given, name) or [0, 0, 1])
        self._mesh = mesh
        self._size = float(np.ptp(mesh.nodes, axis=(0, 1)).min())
        self.ears = {side: self._ear(side, each) for side, each in given.ears.items()}
        self.notes: list[str] = []

        up = unit(np.array(given.up or [0.0, 0.0, 1.0]))
        front = unit(np.array(given.front))
        places = np.array([ear.place for ear in self.ears.values()])
        if len(places) == 2:
            self.frame = self._frame_of_two(front, places[0] - places[1])
            self._check_top(up, is_given=bool(given.up))
            self.centre = places.mean(axis=0)
        else:
            self.frame = _frame(front, np.cross(up, front), "In `hrtf`, `up` must be across `front`.")
            [side] = self.ears
            self.centre = self._centre_beside(side, places[0])
        if given.centre:
            self.centre = np.array(given.centre)

    def _ear(self, side: str, given: Any) -> Ear:
        if isinstance(given, str):
            return self._of_part(side, given)
        check_coordinates(self._mesh, f"`hrtf.{side}`", given)
        [place] = on_surface(self._mesh, [given])
        moved = float(lengths_of(place - given))
        if moved > _FURTHEST_MOVE * self._size:
            [in_metres] = on_surface(self._mesh, [[each / 1000 for each in given]])
            is_in_millimetres = lengths_of(in_metres - np.divide(given, 1000)) <= _FURTHEST_MOVE * self._size
            cause = "It seems to be in millimetres: give it in metres" if is_in_millimetres else "Check its units"
            raise InputError(
                f"`hrtf.{side}` lies {moved:.3g} m from the mesh, whose nearest point is {place_of(place)}. {cause}, "
                "and that `mesh.scale` gives metres."
            )
        return Ear(place, PointSource(place), moved)

    def _of_part(self, side: str, name: str) -> Ear:
        """It hears the mean of the pressure over the part."""
        if name not in self._mesh.parts:
            raise InputError(
                f"`hrtf.{side}` names the part {name!r:.60}, which the mesh lacks. {self._mesh.parts.listing()}."
            )
        nodes = self._mesh.nodes[self._mesh.parts[name]]
        middles = geometry.positions(nodes, reference_nodes(0, 3))[:, 0]
        areas = geometry.measures(nodes)
        chosen = middles[some_of(len(middles), _MOST_POINTS)]
        shares = np.bincount(lengths_of(middles[:, None] - chosen).argmin(axis=1), areas) / areas.sum()
        return Ear(
            areas @ middles / areas.sum(), SpreadSource(tuple(map(tuple, chosen.tolist())), tuple(shares.tolist())), 0.0
        )

    def _frame_of_two(self, front: Array, to_the_left: Array) -> Array:
        if lengths_of(to_the_left) < _LEAST_APART * self._size:
            raise InputError(
                f"`hrtf.left` and `hrtf.right` land only {lengths_of(to_the_left):.2g} m apart on the mesh, near "
                f"{place_of(self.ears['left'].place)}. Check both, and their units."
            )
        across = "In `hrtf`, the front must be across the line between the two ears."
        if abs(front @ unit(to_the_left)) > _ALIGNED:
            raise InputError(across)
        return _frame(front, to_the_left, across)

    def _check_top(self, up: Array, is_given: bool) -> None:
        top = self.frame[2]
        found = f"With these ears and that front, the top of the head points to {place_of(np.round(top, 2) + 0)}"
        if top @ up < -_ALIGNED:
            raise InputError(
                f"`hrtf.left` and `hrtf.right` seem to be exchanged. {found}. "
                "Swap them; or correct `hrtf.front` or `hrtf.up`."
            )
        if top @ up < _ALIGNED and is_given:
            raise InputError(f"{found}, and not along `hrtf.up`. Correct one of them.")
        if top @ up < _ALIGNED:
            self.notes.append(
                f"{found}. If that is not right, the ears are exchanged. Give `hrtf.up` to have it checked."
            )

    def _centre_beside(self, side: str, ear: Array) -> Array:
        """On the line through the ear, and half way across the mesh."""
        left = self.frame[1]
        across = self._mesh.nodes @ left
        offset = float(ear @ left - (across.min() + across.max()) / 2)
        if offset * (1 if side == "left" else -1) < _LEAST_APART * self._size / 2:
            raise InputError(
                f"`hrtf.{side}` lands at {place_of(ear)}, which is not on the {side} of a head with that `front` and "
                "`up`. The ears may be exchanged."
            )
        return np.asarray(ear - offset * left)

    def in_its_frame(self, points: Array) -> Array:
        return np.asarray((points - self.centre) @ self.frame.T)

    @property
    def remarks(self) -> list[str]:
        return [
            f"The {side} ear lies at {place_of(ear.place)}, {1000 * ear.moved:.2g} mm from where it was given."
            if isinstance(ear.source, PointSource)
            else f"The {side} ear is the part round {place_of(ear.place)}."
            for side, ear in self.ears.items()
        ]


def _frame(front: Array, left: Array, if_parallel: str) -> Array:
    top = np.cross(front, unit(left))
    if lengths_of(top) < 1e-6:
        raise InputError(if_parallel)
    return unit(np.array([np.cross(left, top), left, top]))
