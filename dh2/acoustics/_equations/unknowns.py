"""The unknowns and the equations of a model, and the blocks of its matrix. None of it depends on the frequency."""

import functools
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._build.problem import Selection
from dh2._element.flat.geometry import measures
from dh2._element.geometry import with_order
from dh2._errors import InputError
from dh2._mesh.mesh import Mesh
from dh2._solving.maps import Sparse
from dh2.acoustics._equations.coupling import Coupling
from dh2.acoustics._equations.fans import Fans
from dh2.acoustics._equations.functions import NONE, BasisFunctions, mesh_of_sides
from dh2.acoustics._equations.given import Given
from dh2.acoustics._equations.layers import DOUBLE, layers_of
from dh2.acoustics._equations.numbering import VALUE, Numbering
from dh2.acoustics._equations.rows import Family, on_elements, rows_of
from dh2.acoustics._equations.sections import Section, sections_of
from dh2.acoustics._equations.zones import Zones, zones_of
from dh2.acoustics._model.boundary import DIRICHLET
from dh2.acoustics._model.geometry import Geometry


class Block(NamedTuple):
    """One operator of the matrix."""

    family: Family  # of its rows
    layer: str  # of its columns, in the same domain

    @property
    def domain(self) -> int:
        return self.family.domain


class Unknowns:
    """`uneven` are the groups whose values change from element to element.

    Attributes
    ----------
    size : the number of unknowns
    pressures, slopes : (own pieces, unknowns), as `Numbering` has them
    rows : the test functions of each family
    layers : by domain and kind
    blocks : each family with each layer of its domain
    """

    def __init__(self, geometry: Geometry, degree: int, uneven: frozenset[int]) -> None:
        self.geometry = geometry
        self.degree = degree
        self.coupling = Coupling(geometry)
        self.fans = Fans(geometry, degree)
        self.numbering = Numbering(geometry, self.fans)
        self._check_sheets_hold()
        self.size = self.numbering.size
        self.is_slope = self.numbering.is_slope
        self.shape_count = self.fans.of_piece.shape[2]
        self.pressures = self.numbering.pressures()
        self.slopes = self.numbering.slopes(self.pressures)
        self.given = Given(geometry, self.fans, degree)

        self.rows = rows_of(geometry, self.numbering, self.coupling.size_class)
        self.layers = layers_of(geometry, self.fans, self.numbering, uneven)
        self.blocks = [
            Block(family, layer) for family in self.rows for domain, layer in self.layers if domain == family.domain
        ]
        self._selections: dict[Block, tuple[Mesh, Selection]] = {}

    def _check_sheets_hold(self) -> None:
        geometry = self.geometry
        fan = self.fans.of_piece
        needs_a_jump = geometry.is_sheet & ~geometry.having(*DIRICHLET).all(axis=1)
        shell = geometry.regions.shell
        all_rim = np.setdiff1d(shell[needs_a_jump], shell[(fan[:, 0] != fan[:, 1]).any(axis=1)])
        if len(all_rim):
            raise InputError(
                f"The sheet near {geometry.regions.place_of(int((shell == all_rim[0]).argmax()))} has all its "
                "vertices on its rim, so it would let sound through. Refine it, with a smaller `max_edge`."
            )

    def selection(self, block: Block) -> tuple[Mesh, Selection]:
        """What a block is built on. Only the rows of the mesh's own functions are wanted."""
        if block not in self._selections:
            rows = self.rows[block.family]
            columns = self.layers[block.domain, block.layer].functions
            groups = self.zones.smallest[rows.equations]
            self._selections[block] = self._between(rows.functions, columns, rows.functions.own, groups)
        return self._selections[block]

    def between_layers(self, domain: int, of_rows: str, of_columns: str) -> tuple[Mesh, Selection]:
        """What an operator from one layer's functions to another's is built on, images and all."""
        rows = self.layers[domain, of_rows].functions
        bodies = np.asarray(rows.areas_by_body.argmax(axis=0)).ravel()
        return self._between(rows, self.layers[domain, of_columns].functions, rows.size, bodies)

    def _between(
        self, rows: BasisFunctions, columns: BasisFunctions, wanted: int, groups: Array
    ) -> tuple[Mesh, Selection]:
        geometry = self.geometry
        mutual = np.array_equal(rows.sides, columns.sides) and np.array_equal(rows.table, columns.table)
        sides = np.union1d(rows.sides, columns.sides)
        of_rows = rows.on(sides)
        of_columns = columns.on(sides)
        if not mutual:
            of_rows[of_rows >= wanted] = NONE
        is_used = ((of_rows != NONE) | (of_columns != NONE)).any(axis=1)
        sides = sides[is_used]
        tables = (geometry.facing(each[is_used], sides) for each in (of_rows, of_columns))
        return mesh_of_sides(geometry, sides), Selection(next(tables), next(tables), mutual, wanted, groups)

    @functools.cached_property
    def double_densities(self) -> dict[int, Sparse]:
        """By domain: (functions, unknowns), for its double layer."""
        densities = {}
        for (domain, kind), layer in self.layers.items():
            if kind == DOUBLE:
                densities[domain] = (layer.of_traces @ self.pressures).tocsr()
        return densities

    @functools.cached_property
    def sides_of_slopes(self) -> Array:
        """That of each entry of `slopes`."""
        return np.repeat(np.arange(self.slopes.shape[0]) // self.shape_count, np.diff(self.slopes.indptr))

    @functools.cached_property
    def acting(self) -> set[tuple[int, str]]:
        """The layers whose densities depend on unknowns."""
        traces = {layer: self.pressures if layer[1] == DOUBLE else self.slopes for layer in self.layers}
        return {layer for layer, each in traces.items() if (self.layers[layer].of_traces @ abs(each)).count_nonzero()}

    @functools.cached_property
    def pieces(self) -> Array:
        """For each unknown, a typical one of its own."""
        return self.numbering.typical_pieces()

    @functools.cached_property
    def sides(self) -> Array:
        """Those of `pieces`."""
        return np.asarray(self.pieces // self.shape_count)

    @functools.cached_property
    def size_class(self) -> Array:
        """For each unknown."""
        return np.asarray(self.coupling.size_class.flat[self.sides])

    @functools.cached_property
    def beside(self) -> Array:
        """For each unknown slope, the unknown pressure at its node if there is one; and else each unknown itself."""
        pressure = self.numbering.pressure.flat[self.pieces]
        return np.where(self.is_slope & (pressure != NONE), pressure, np.arange(self.size))

    @functools.cached_property
    def is_hypersingular(self) -> Array:
        """Which equations have the operator W on an unknown of their own node."""
        has_operator = np.zeros(self.size, bool)
        for family, rows in self.rows.items():
            has_operator[rows.equations] |= family.test != VALUE
        return np.asarray(has_operator & ~self.is_slope[self.beside])

    @functools.cached_property
    def places(self) -> Array:
        """(unknowns, dimension)."""
        side, shape = np.divmod(self.pieces, self.shape_count)
        return np.asarray(with_order(self.geometry.own_nodes, self.degree)[side // 2, shape])

    @functools.cached_property
    def _on_elements(self) -> Sparse:
        return on_elements(self.geometry, self.numbering, self.rows)

    @functools.cached_property
    def areas(self) -> Array:
        """Each equation's share of the chords of the mesh's own elements. A linear function's is its integral."""
        shares = np.repeat(measures(self.geometry.own_corners) / self.shape_count, self.shape_count)
        return np.asarray(abs(self._on_elements).T @ shares)

    @functools.cached_property
    def zones(self) -> Zones:
        return zones_of(self.geometry, self.numbering)

    @functools.cached_property
    def sections(self) -> list[Section]:
        return sections_of(self.geometry, self.numbering, self.rows, self._on_elements, self.pieces, self.places)
