"""What all frequencies of a model share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from dh2._build import memory
from dh2._build.request import Request
from dh2._distributed.ranks import Ranks
from dh2._engine import devices
from dh2._mesh.mesh import Mesh
from dh2.acoustics._boundary import Values
from dh2.acoustics._equations import Equations, Product
from dh2.acoustics._geometry import Geometry
from dh2.acoustics._sources import Case
from dh2.acoustics._unknowns import Unknowns

Remote = Callable[[Mesh, Request], Product]  # builds an operator elsewhere


@dataclass
class Setup:
    """A model's geometry, and where and how well it is solved. Without the last three it can go to another process."""

    geometry: Geometry
    tolerance: float  # the user's
    device: str
    ranks: Ranks | None = None
    remote: Remote | None = None
    callback: Callable[[int, float], object] | None = None  # of each iteration and its residual
    _unknowns: dict[frozenset[int], Unknowns] = field(default_factory=dict)

    def unknowns(self, uneven: frozenset[int]) -> Unknowns:
        if uneven not in self._unknowns:
            self._unknowns[uneven] = Unknowns(self.geometry, uneven)
        return self._unknowns[uneven]

    def limit(self) -> int:
        """The bytes that this process's operators may take."""
        on_host = self.ranks.on_host if self.ranks else 1
        return devices.choose(self.device).largest(memory.host_limit() // on_host)

    def equations(self, values: Values, cases: Sequence[Case], tolerance: float) -> Equations:
        """The equations at one frequency, to be integrated to that working tolerance."""
        return Equations(self.unknowns(values.uneven), values, cases, tolerance, self.device)
