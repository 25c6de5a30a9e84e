"""What a sample stands for, where the target is the value over a region."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from geoboot.core.arrays import Array, extent, group_sums
from geoboot.core.cache import Cache


@dataclass(frozen=True, eq=False)
class Patches:
    """Groups of sites, or pieces of ground, each summed up by its centre and its size.

    Attributes
    ----------
    centres
        (m, d), in a sample's coordinates.
    scatter
        (m, d): the variance about the centre along each axis.
    masses
        (m,): the count of the sites, or the area of the ground.
    grain
        (m,): one over the effective count of sites or cells in it; 0 for continuous ground.
    """

    centres: Array
    scatter: Array
    masses: Array
    grain: Array

    @classmethod
    def points(cls, coordinates: Array, masses: Array | None = None) -> "Patches":
        """One patch for each site or cell."""
        ones = np.broadcast_to(1.0, len(coordinates))
        return cls(
            coordinates,
            np.broadcast_to(0.0, coordinates.shape),
            ones if masses is None else masses,
            ones,
        )

    @classmethod
    def joined(cls, parts: "list[Patches]") -> "Patches":
        return cls(*map(np.concatenate, zip(*(vars(each).values() for each in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.centres)

    @property
    def squared_radii(self) -> Array:
        return self.scatter.sum(axis=1)

    def turned(self, axes: Array) -> "Patches":
        """The same patches along other orthogonal (d, d) axes."""
        return Patches(self.centres @ axes, self.scatter @ axes**2, self.masses, self.grain)

    def take(self, index: Any) -> "Patches":
        return Patches(*(each[index] for each in vars(self).values()))

    def merged(self, labels: Array) -> "Patches":
        """One patch for each of the labels 0, 1, 2, ..."""
        masses = np.bincount(labels, self.masses)
        shares, origin = self.masses / masses[labels], extent(self.centres)[0]
        offsets = self.centres - origin
        centres = group_sums(labels, offsets * shares[:, None], len(masses))
        offsets -= centres[labels]
        scatter = group_sums(labels, (self.scatter + offsets**2) * shares[:, None], len(masses))
        return Patches(
            centres + origin, scatter, masses, np.bincount(labels, shares**2 * self.grain)
        )


@dataclass(frozen=True, eq=False)
class Support:
    """The ground of one zone or several, which may overlap.

    Attributes
    ----------
    unseen, zones
        The ground at which nothing was observed, and the (m,) zone of each piece of it.
    seen
        For each zone, the rows of the sample that are themselves cells of it, and their areas.
    covariates
        (zones, q): the means of ``Sample.covariates`` over the unseen ground.
    """

    unseen: Patches
    zones: Array
    seen: list[tuple[Array, Array]]
    covariates: Array | None = None
    #: For the set-up that columns and slices with the same sites share.
    cache: Cache = field(default_factory=Cache)

    @property
    def areas(self) -> Array:
        """(zones,): the whole area of each."""
        unseen = np.bincount(self.zones, self.unseen.masses, len(self.seen))
        return unseen + np.array([areas.sum() for _, areas in self.seen])
