"""A weighted sum of boundary integral operators, in working coordinates."""

from typing import NamedTuple

from dh2._assembly.green import Green


class Form(NamedTuple):
    green: Green
    single: complex = 0j
    double: complex = 0j
    adjoint: complex = 0j
    hypersingular: complex = 0j
    identity: complex = 0j

    @property
    def sloped(self) -> bool:
        return self.double != 0 or self.adjoint != 0

    @property
    def symmetric(self) -> bool:
        return self.double == self.adjoint

    @property
    def double_share(self) -> float:
        """About the double layers' share of the matrix's norm, where an edge is 1 long."""
        double = max(abs(self.double), abs(self.adjoint))
        return double / (max(double, abs(self.single), 4 * abs(self.identity), 4 * abs(self.hypersingular)) or 1)

    @property
    def mostly_hypersingular(self) -> bool:
        return abs(self.hypersingular) > 0.5 * max(abs(self.single), abs(self.double), abs(self.adjoint))

    def transposed(self) -> "Form":
        return self._replace(double=self.adjoint, adjoint=self.double)

    def passes(self) -> list[tuple["Trace", "Trace"]]:
        """The kernel as a sum of at most two terms (trace in x)(trace in y) g."""
        (a, b), (c, d) = (self.single, self.double), (self.adjoint, -self.hypersingular)
        if abs(a * d - b * c) > 1e-14 * abs(a * d):
            return [(Trace(1 + 0j, 0j), Trace(a, b)), (Trace(0j, 1 + 0j), Trace(c, d))]
        if a != 0:
            return [(Trace(a, c), Trace(1 + 0j, b / a))]
        if d != 0:
            return [(Trace(b, d), Trace(c / d, 1 + 0j))]
        if b != 0:
            return [(Trace(b, 0j), Trace(0j, 1 + 0j))]
        return [(Trace(0j, c), Trace(1 + 0j, 0j))] if c != 0 else []


class Trace(NamedTuple):
    """u ↦ value·u + slope·∂u/∂n."""

    value: complex
    slope: complex
