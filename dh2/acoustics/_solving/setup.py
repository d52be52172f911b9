"""What all frequencies of a model share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from dh2._arrays import Array
from dh2._backend import devices, memory
from dh2._backend.ranks import ONE_RANK, Ranks
from dh2._build.request import Request
from dh2._mesh.mesh import Mesh
from dh2._solving.maps import Map
from dh2.acoustics._equations.equations import Equations
from dh2.acoustics._equations.unknowns import Unknowns
from dh2.acoustics._model import filling
from dh2.acoustics._model.boundary import Values
from dh2.acoustics._model.geometry import Geometry
from dh2.acoustics._model.mirrors import Mirrors
from dh2.acoustics._model.regions import Regions
from dh2.acoustics._model.sources import Case

Remote = Callable[[Mesh, Request], Map]  # builds an operator elsewhere


@dataclass
class Setup:
    """A model's geometry, and where and how well it is solved. Without the last three it can go to another process."""

    geometry: Geometry
    degree: int  # of its functions
    tolerance: float  # the user's
    device: str
    ranks: Ranks = ONE_RANK
    remote: Remote | None = None
    callback: Callable[[int, float], object] | None = None  # of each iteration and its residual
    _unknowns: dict[frozenset[int], Unknowns] = field(default_factory=dict)

    def unknowns(self, uneven: frozenset[int]) -> Unknowns:
        if uneven not in self._unknowns:
            self._unknowns[uneven] = Unknowns(self.geometry, self.degree, uneven)
        return self._unknowns[uneven]

    def on(self, mesh: Mesh, parents: Array, degree: int, tolerance: float) -> "Setup":
        """The same model on another mesh, each of whose elements stands for a piece of one of this one's."""
        old = self.geometry
        regions = Regions(mesh, Mirrors(old.mirrors.planes, mesh))
        fluids = filling.carried(old.fluids, old.regions, regions, parents)
        geometry = Geometry(regions, old.groups.carried(parents), fluids, old.slack[parents])
        return Setup(geometry, degree, tolerance, self.device, self.ranks)

    def portable(self) -> "Setup":
        return Setup(self.geometry, self.degree, self.tolerance, self.device)

    def limit(self) -> int:
        """The bytes that this process's operators may take."""
        return devices.choose(self.device).largest(memory.host_limit() // self.ranks.on_host)

    def equations(self, values: Values, cases: Sequence[Case], tolerance: float) -> Equations:
        """The equations at one frequency, to be integrated to that working tolerance."""
        return Equations(self.unknowns(values.uneven), values, cases, tolerance, self.device)
