"""A weighted sum of boundary integral operators, in working coordinates."""

from typing import NamedTuple

from dh2._helmholtz.green import Green


class Trace(NamedTuple):
    """The map u ↦ value·u + slope·∂u/∂n."""

    value: complex
    slope: complex


class Form(NamedTuple):
    """A Green's function, and the weight of each operator in the sum."""

    green: Green
    single: complex = 0j
    double: complex = 0j
    adjoint: complex = 0j
    hypersingular: complex = 0j
    identity: complex = 0j

    @property
    def has_derivatives(self) -> bool:
        return self.double != 0 or self.adjoint != 0 or self.hypersingular != 0

    @property
    def has_kernel(self) -> bool:
        """Whether it is more than a multiple of the identity."""
        return self.single != 0 or self.has_derivatives

    @property
    def is_symmetric(self) -> bool:
        return self.double == self.adjoint

    @property
    def double_share(self) -> float:
        """About the double layers' share of the matrix's norm, where an edge is 1 long."""
        double = max(abs(self.double), abs(self.adjoint))
        largest = max(double, abs(self.single), 4 * abs(self.identity), 4 * abs(self.hypersingular))
        return double / (largest or 1)

    @property
    def is_mostly_hypersingular(self) -> bool:
        return abs(self.hypersingular) > 0.5 * max(abs(self.single), abs(self.double), abs(self.adjoint))

    def matrix_count(self, mutual: bool) -> int:
        """How many matrices a near field holds: the form's, and perhaps its transpose.

        A `mutual` near field lists one of each two blocks that are mirror images. The other is then the transpose of
        the transposed matrix's block, which a symmetric form need not store apart.
        """
        return 2 if mutual and not self.is_symmetric else 1

    def transposed(self) -> "Form":
        return self._replace(double=self.adjoint, adjoint=self.double)

    def passes(self) -> list[tuple[Trace, Trace]]:
        """Write the kernel as a sum of at most two terms (trace in x)(trace in y) g.

        Each term is one pass over the far field. The weights are a 2 × 2 matrix, and one term serves if its rank is 1.
        """
        a, b = self.single, self.double
        c, d = self.adjoint, -self.hypersingular
        if abs(a * d - b * c) > 1e-14 * abs(a * d):
            return [(Trace(1 + 0j, 0j), Trace(a, b)), (Trace(0j, 1 + 0j), Trace(c, d))]
        if a != 0:
            return [(Trace(a, c), Trace(1 + 0j, b / a))]
        if d != 0:
            return [(Trace(b, d), Trace(c / d, 1 + 0j))]
        if b != 0:
            return [(Trace(b, 0j), Trace(0j, 1 + 0j))]
        if c != 0:
            return [(Trace(0j, c), Trace(1 + 0j, 0j))]
        return []
