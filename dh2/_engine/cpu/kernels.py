"""The CPU's kernels that go entry by entry, where `work` has a row a vector."""

from dh2._arrays import Array
from dh2._native import simd
from dh2._native.compiler import REGISTER_BYTES, inline, kernel, unsigned

_ENTRIES_A_TICKET = 16384
_TILES_A_TICKET = 32
_SUMS_AHEAD = 6  # whose sources are prefetched


@inline
def _add_range(vector: Array, to: int, origin: int, reals: int) -> None:
    lanes = simd.entries(vector, REGISTER_BYTES)
    whole = reals // lanes * lanes
    for j in range(0, whole, lanes):
        simd.store(vector, to + j, simd.load_register(vector, to + j) + simd.load_register(vector, origin + j))
    for j in range(whole, reals):
        vector[to + j] += vector[origin + j]


@kernel
def sums(
    counter: Array, work: Array, tile_start: Array, target: Array, source: Array, length: Array, unit: int
) -> None:
    """A `Sums` stage, where an entry is `unit` reals."""
    tiles = len(tile_start) - 1
    while True:
        first = _TILES_A_TICKET * simd.take_ticket(counter, 0)
        if first >= tiles:
            return
        last = tile_start[min(first + _TILES_A_TICKET, tiles)]
        for v in range(len(work)):
            vector = work[v]
            for item in range(tile_start[first], last):
                ahead = min(item + _SUMS_AHEAD, last - 1)
                for j in range(0, 2 * length[ahead], simd.entries(work, 64)):
                    simd.prefetch(vector, unit * source[ahead] + j)
                _add_range(vector, unit * target[item], unit * source[item], unit * length[item])


@kernel
def clear(counter: Array, work: Array, start: int, stop: int) -> None:
    pieces = -((start - stop) // _ENTRIES_A_TICKET)
    while True:
        ticket = simd.take_ticket(counter, 0)
        if ticket >= pieces * len(work):
            return
        first = start + ticket % pieces * _ENTRIES_A_TICKET
        piece = work[ticket // pieces, 2 * first : 2 * min(first + _ENTRIES_A_TICKET, stop)]
        for j in range(len(piece)):
            piece[j] = 0


@kernel
def move(counter: Array, to: Array, given: Array, order: Array, factors: Array, sign: float) -> None:
    """to[v, i] = factors[v] · given[v, order[i]], conjugated if `sign` is -1."""
    pieces = -(-len(order) // _ENTRIES_A_TICKET)
    while True:
        ticket = simd.take_ticket(counter, 0)
        if ticket >= pieces * len(to):
            return
        v = ticket // pieces
        first = ticket % pieces * _ENTRIES_A_TICKET
        source = given[v]
        target = to[v, 2 * first :]
        places = order[first : first + _ENTRIES_A_TICKET]
        for i in range(len(places)):
            at = unsigned(2 * places[i])
            re = source[at] * factors[v]
            im = source[at + unsigned(1)] * (factors[v] * sign)
            target[2 * i] = re
            target[2 * i + 1] = im


@kernel
def peaks(counter: Array, given: Array, out: Array) -> None:
    """out[v, piece] is the largest size in that piece of given[v], or at least an eighth of it."""
    lanes = simd.width(given)
    length = -(-given.shape[1] // out.shape[1])
    while True:
        ticket = simd.take_ticket(counter, 0)
        if ticket >= out.size:
            return
        v, piece = divmod(ticket, out.shape[1])
        part = given[v, piece * length :][:length]
        most = simd.zero(given)
        whole = len(part) // lanes * lanes
        for at in range(0, whole, lanes):
            size = simd.magnitude(simd.load(part, at))
            most = simd.if_less(most, size, size, most)
        out[v, piece] = simd.total(most * (1 / lanes))
        for at in range(whole, len(part)):
            out[v, piece] = max(out[v, piece], abs(part[at]))
