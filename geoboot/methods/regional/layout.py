"""Sites merged into groups and ground into nodes, at the scale that governs the error."""

from dataclasses import dataclass

import numpy as np
import scipy

from geoboot.core.arrays import Array, compact, extent, group_sums
from geoboot.core.support import Patches, Support
from geoboot.methods.regional import constants as tuned

#: The gaps between the sites are measured from at most about this many pieces of ground.
_MEASURED = 50_000


@dataclass(frozen=True, eq=False)
class Tile:
    """Groups that are kriged together, and the nodes that are nearest to one of them."""

    groups: Array
    nodes: Array


@dataclass(frozen=True, eq=False)
class Layout:
    """The geometry of one problem. It does not depend on the values.

    Attributes
    ----------
    groups, labels
        The groups, and the (n,) group of each site: -1 for a site that is too far off to matter.
    nodes, zones
        The unseen ground, and the zone of each node.
    nearest, distances
        For each node: the nearest group, and how far it is.
    lined_up
        The gaps are long and mostly parallel, and the axes have been turned along and across them.
    """

    groups: Patches
    labels: Array
    nodes: Patches
    zones: Array
    nearest: Array
    distances: Array
    tiles: list[Tile]
    lined_up: bool

    @classmethod
    def of(cls, coordinates: Array, support: Support) -> "Layout":
        sites, ground, zones = Patches.points(coordinates), support.unseen, support.zones
        gaps, around, axes = _gaps(coordinates, support)
        if axes is not None:
            sites, ground = sites.turned(axes), ground.turned(axes)
        sizes = _node_sizes(support, gaps)
        most = tuned.NODES_A_SITE * min(len(sites), tuned.MOST_GROUPS)
        most += 2 * max(tuned.FEWEST_NODES, tuned.ZONE_NODES * len(gaps))
        while (pieces := _cells(ground.centres, sizes[zones], zones)).max() > most:
            sizes = sizes * max(1.1, (pieces.max() / most) ** (1 / 3))
        nodes, owners = ground.merged(pieces), np.zeros(pieces.max() + 1, int)
        owners[pieces] = zones
        terms = 0 if support.covariates is None else support.covariates.shape[1]
        groups, labels = _groups(sites, gaps, around, nodes, terms)
        distances, nearest = scipy.spatial.cKDTree(groups.centres).query(_nudged(nodes.centres))
        tiles = _tiles(groups.centres, nearest)
        return cls(groups, labels, nodes, owners, nearest, distances, tiles, axes is not None)

    def means(self, values: Array, labels: Array | None = None) -> Array:
        """(groups, k) from the (n, k) values of all sites, or of those with these ``labels``."""
        places, count = (self.labels if labels is None else labels) + 1, len(self.groups) + 1
        return group_sums(places, values, count)[1:] / self.groups.masses[:, None]

    def spread(self, weights: Array, rows: Array | slice = slice(None)) -> Array:
        """Each group's weight, shared equally among its sites."""
        return np.append(weights / self.groups.masses, 0)[self.labels[rows]]


def _nudged(centres: Array) -> Array:
    """Moved a hair, so that ties, as on a grid, fall the same way in any units."""
    hair = 1e-7 * np.ptp(centres, axis=0).max()
    return centres + hair * np.array([1, 0.618, 0.382])[: centres.shape[1]]


def _gaps(coordinates: Array, support: Support) -> tuple[Array, Array, Array | None]:
    """Each zone's typical distance to a site, each site's nearest zone, and the gaps' axes.

    Ground counts by its squared distance, roughly as it does in the error.
    """
    count, firsts = len(support.seen), np.unique(support.zones, return_index=True)[1]
    some = np.union1d(firsts, np.arange(0, len(support.zones), 1 + len(support.zones) // _MEASURED))
    ground, zones = support.unseen.take(some), support.zones[some]
    tree = scipy.spatial.cKDTree(coordinates, balanced_tree=False, compact_nodes=False)
    offsets = coordinates[tree.query(_nudged(ground.centres))[1]] - ground.centres
    squares = np.sum(offsets**2, axis=1) + ground.squared_radii
    squares += (1e-6 * np.max(tree.maxes - tree.mins)) ** 2
    second, third = (np.bincount(zones, ground.masses * squares**each, count) for each in (1, 1.5))
    gaps = np.divide(third, second, out=np.full(count, np.inf), where=second > 0)
    spread, axes = np.linalg.eigh((offsets.T * ground.masses) @ offsets)
    lined_up = len(spread) == 2 and spread[1] > tuned.LINED_UP * spread[0]
    turn = axes * np.sign([1, 0.618] @ axes) if lined_up else None
    if len(firsts) == 1:
        return gaps, np.broadcast_to(zones[0], tree.n), turn
    return gaps, zones[scipy.spatial.cKDTree(ground.centres).query(_nudged(coordinates))[1]], turn


def _node_sizes(support: Support, gaps: Array) -> Array:
    """(zones,): the side of a node, which resolves both the gaps and the zone's own shape."""
    held, labels = np.unique(support.zones, return_inverse=True)
    ndim, sides = min(support.unseen.centres.shape[1], 2), np.zeros(len(gaps))
    sides[held] = np.sqrt(12 * support.unseen.merged(labels).squared_radii / ndim)
    fewest = max(tuned.ZONE_NODES, tuned.FEWEST_NODES / len(held))
    sizes = np.minimum(tuned.NODE_SIZE * gaps, sides / fewest ** (1 / ndim))
    return np.where(sizes > 0, sizes, gaps)


def _cells(centres: Array, sides: Array, kinds: Array) -> Array:
    """Labels 0, 1, 2, ... that are shared by the places of one kind in one square of a grid."""
    labels, low = kinds.astype(np.int64), extent(centres)[0]
    for column, start in zip(centres.T, low, strict=True):
        steps = ((column - start) / sides + 0.2113).astype(np.int64)
        if (labels.max() + 1.0) * (steps.max() + 1.0) > 2.0**62:
            labels = np.unique(labels, return_inverse=True)[1]
        labels = labels * (steps.max() + 1) + steps
    if labels.max() > 8 * len(labels):
        return np.unique(labels, return_inverse=True)[1]
    return compact(labels)


def _groups(
    sites: Patches, gaps: Array, around: Array, nodes: Patches, terms: int
) -> tuple[Patches, Array]:
    """Sites far closer together than the gaps are wide act as one, and tell nothing of the gaps."""
    levels = np.log2(gaps[around] / gaps.min() + 1e-9).astype(int)
    sides = tuned.GROUP_SIZE * gaps.min() * 2.0**levels
    labels = _cells(sites.centres, sides, levels)
    for step in range(24):
        fewest = tuned.WANTED_GROUPS if step < tuned.SHRINKINGS else tuned.FEWEST_GROUPS
        if labels.max() + 1 >= min(fewest + 2 * terms, 0.8 * len(sites)):
            break
        sides = sides / 1.5
        labels = _cells(sites.centres, sides, levels)
    while True:
        groups = sites.merged(labels)
        used = _near(groups.centres, nodes.centres)
        if np.count_nonzero(used) <= tuned.MOST_GROUPS + tuned.NEIGHBOURS * len(gaps):
            return groups.take(used), np.where(used, np.cumsum(used) - 1, -1)[labels]
        sides = sides * 1.5
        labels = _cells(sites.centres, sides, levels)


def _near(groups: Array, nodes: Array) -> Array:
    """Which groups are among the nearest to some node. At least one tile's worth are."""
    used, count = np.zeros(len(groups), bool), tuned.NEIGHBOURS
    if len(groups) <= tuned.ONE_TILE:
        return ~used
    tree = scipy.spatial.cKDTree(groups, balanced_tree=False, compact_nodes=False)
    nodes = _nudged(nodes)
    while np.count_nonzero(used) < tuned.TILE:
        # Where sites cover the region, a few of the nodes reach them all.
        for first in range(7):
            if not used.all():
                used[tree.query(nodes[first::7], min(count, len(groups)))[1]] = True
        count += count // 2
    return used


def _tiles(centres: Array, nearest: Array) -> list[Tile]:
    def split(members: Array, count: int) -> list[Array]:
        if count == 1:
            return [np.sort(members)]
        low, high = extent(centres[members])
        unit = np.round((centres[members] - low) / np.max(high - low), 7)
        order = members[np.argsort(unit[:, unit.max(axis=0).argmax()], kind="stable")]
        cut = len(members) * (count // 2) // count
        return split(order[:cut], count // 2) + split(order[cut:], count - count // 2)

    count = 1 if len(centres) <= tuned.ONE_TILE else -(-len(centres) // tuned.TILE)
    members, owners = split(np.arange(len(centres)), count), np.empty(len(centres), int)
    for number, each in enumerate(members):
        owners[each] = number
    ends = np.cumsum(np.bincount(owners[nearest], minlength=count))[:-1]
    nodes = np.split(np.argsort(owners[nearest], kind="stable"), ends)
    return [Tile(*pair) for pair in zip(members, nodes, strict=True)]
