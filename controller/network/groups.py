"""Disjoint sets, for telling which ports or switches are joined."""

from collections.abc import Hashable, Iterable
from typing import Generic, TypeVar

T = TypeVar("T", bound=Hashable)


class Groups(Generic[T]):
    def __init__(self, pairs: Iterable[tuple[T, T]] = ()) -> None:
        self._parents: dict[T, T] = {}
        for pair in pairs:
            self.join(*pair)

    def find(self, member: T) -> T:
        """The member that stands for this one's group."""
        while (parent := self._parents.get(member, member)) != member:
            self._parents[member] = self._parents.get(parent, parent)
            member = parent
        return member

    def join(self, one: T, other: T) -> bool:
        """Merge their groups; False if they were in one already."""
        one, other = self.find(one), self.find(other)
        self._parents[one] = other
        return one != other
