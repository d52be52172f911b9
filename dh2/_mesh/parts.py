"""Named sets of elements."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from dh2._arrays import Array, distinct, expand, starts_of
from dh2._errors import InputError

_LISTED = 40  # names in a message


class Parts(Mapping[str, Array]):
    """From a name to the ascending indices of its elements, which lie end to end in `members`."""

    def __init__(self, names: Sequence[str], starts: Array, members: Array) -> None:
        self._numbers = {name: number for number, name in enumerate(names)}
        self.starts = starts
        self.members = members

    @staticmethod
    def of_pairs(names: Sequence[str], part: Array, element: Array) -> "Parts":
        """Each `element[i]` belongs to `names[part[i]]`. Parts of one name are joined, and empty ones left out."""
        numbers: dict[str, int] = {}
        joined = np.array([numbers.setdefault(name, len(numbers)) for name in names], np.int64)
        span = int(element.max(initial=0)) + 1
        owner, members = np.divmod(distinct(joined[part] * span + element), span)
        sizes = np.bincount(owner, minlength=len(numbers))
        kept = [name for name, size in zip(numbers, sizes.tolist(), strict=True) if size]
        return Parts(kept, starts_of(sizes[sizes > 0]), members)

    @staticmethod
    def of(groups: Iterable[tuple[str, Array]] = ()) -> "Parts":
        listed = list(groups)
        part = np.repeat(np.arange(len(listed)), [len(members) for _, members in listed])
        element = np.concatenate([np.zeros(0, np.int64), *(members for _, members in listed)]).astype(np.int64)
        return Parts.of_pairs([name for name, _ in listed], part, element)

    @staticmethod
    def numbered(tags: Array, names: Mapping[int, str] | None = None, among: Array | None = None) -> "Parts":
        """A part for each tag of the elements that `among` marks. One without a name has its number."""
        element = np.arange(len(tags)) if among is None else np.flatnonzero(among)
        values, part = np.unique(tags[element], return_inverse=True)
        return Parts.of_pairs([(names or {}).get(value) or str(value) for value in values.tolist()], part, element)

    @staticmethod
    def of_tags(tags: Array) -> "Parts":
        """Numbered parts, or none if every tag is 0."""
        return Parts.numbered(tags) if tags.any() else Parts.of()

    def carried(self, old: Array, new: Array) -> "Parts":
        """The parts of the elements `new[i]`, which each come from `old[i]`."""
        if not self:
            return self
        count = np.bincount(old, minlength=int(self.members.max()) + 1)
        at, member = expand(starts_of(count)[self.members], count[self.members])
        part = np.repeat(np.arange(len(self)), np.diff(self.starts))
        return Parts.of_pairs(list(self), part[member], new[np.argsort(old, kind="stable")[at]])

    def listing(self) -> str:
        """For a message about a name that is not here."""
        names = ", ".join(repr(name) for name in list(self)[:_LISTED]) + (", …" if len(self) > _LISTED else "")
        return f"Its parts are {names}" if self else "It has no parts"

    def __getitem__(self, name: str) -> Array:
        number = self._numbers[name]
        members = self.members[self.starts[number] : self.starts[number + 1]]
        members.flags.writeable = False
        return members

    def __iter__(self) -> Iterator[str]:
        return iter(self._numbers)

    def __len__(self) -> int:
        return len(self._numbers)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mapping):
            return NotImplemented
        return self.keys() == other.keys() and all(np.array_equal(self[name], other[name]) for name in self)

    def __repr__(self) -> str:
        return repr(dict(self))


def checked_parts(given: Any, count: int) -> Parts:
    """From a caller's mapping of names to indices, or to masks."""
    if not isinstance(given, Mapping):
        raise InputError("The parts must be a mapping from names to the indices of their elements.")
    return Parts.of((name, _checked_members(name, members, count)) for name, members in given.items())


def _checked_members(name: Any, given: Any, count: int) -> Array:
    if not isinstance(name, str) or not name:
        raise InputError(f"A part's name must be text that is not empty, not {name!r:.60}.")
    try:
        members = np.asarray(sorted(given) if isinstance(given, set | frozenset) else given)
    except (ValueError, TypeError, OverflowError):
        members = np.array(None)
    if members.dtype == bool and members.shape == (count,):
        members = np.flatnonzero(members)
    if members.shape == (0,):
        raise InputError(f"The part {name!r:.60} has no elements.")
    if members.ndim != 1 or members.dtype.kind not in "iu":
        raise InputError(f"The part {name!r:.60} must be a list of whole numbers, the indices of its elements.")
    outside = members[(members < 0) | (members >= count)]
    if len(outside):
        raise InputError(
            f"The part {name!r:.60} has the index {outside[0]}, which is out of range: "
            f"the elements are numbered 0 to {count - 1}."
        )
    return members.astype(np.int64)
