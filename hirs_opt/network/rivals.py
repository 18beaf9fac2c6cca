"""The rule that a site has one feed, where it is listed once for each feed that it may take."""

from typing import Any

import numpy as np

from hirs_opt.ndarrays import Floats, Mask, Points


class Rivals:
    """Entries with the same `home` stand together, the strongest feed first. One may be open."""

    def __init__(self, home: Points) -> None:
        self.home = home
        is_first = np.diff(home, prepend=-1) != 0
        self._first, self._group = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        self.exist = not is_first.all()

    def take(self, entries: Points) -> "Rivals":
        return Rivals(self.home[entries])

    def groups(self) -> list[Points]:
        """The entries of each site that has several."""
        groups = np.split(np.arange(len(self.home)), self._first[1:]) if self.exist else []
        return [group for group in groups if len(group) > 1]

    def of(self, entry: int) -> Points:
        """The other entries of its site."""
        group = np.flatnonzero(self.home == self.home[entry])
        return group[group != entry]

    def most(self, values: Any) -> Any:
        """For each entry, the largest of its site's `values`. Of a mask, whether any is set."""
        return np.maximum.reduceat(values, self._first)[self._group] if self.exist else values

    def leader(self, values: Any) -> Points:
        """For each entry, the one of its site with the largest value. The first wins a tie."""
        entry = np.arange(len(self.home))
        if not self.exist:
            return entry
        return -self.most(np.where(values == self.most(values), -entry, -len(entry)))

    def best(self, values: Any) -> Mask:
        """Whether each entry is its site's `leader`."""
        return self.leader(values) == np.arange(len(self.home))

    def clash(self, opened: Floats) -> bool:
        return self.exist and bool((self.by_site(opened) > 1).any())

    def by_site(self, values: Floats) -> Floats:
        """The sum over each site's entries, along the last axis."""
        return np.add.reduceat(values, self._first, axis=-1)
