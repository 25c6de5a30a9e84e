"""Rows in an order of their own, since a Cholesky factor depends on the order of the sites."""

import numpy as np

from geoboot.core.arrays import Array, extent
from geoboot.core.sample import Sample
from geoboot.core.sites import Lattice


def by_site(sample: Sample) -> tuple[Array, Array]:
    """The rows sorted by site and then by value, and which sorted rows start a new site."""
    if isinstance(sample.sites, Lattice):
        return np.arange(sample.n), np.ones(sample.n, bool)
    low, high = extent(sample.sites.coordinates)
    # Rounding makes ties fall the same way in any units.
    places = np.round((sample.sites.coordinates - low) / (np.max(high - low) or 1.0), 10)
    order = np.lexsort(places.T[::-1])
    starts = np.append(True, np.diff(places[order], axis=0).any(axis=1))
    if not starts.all():
        order = np.lexsort((*sample.values.T[::-1], *places.T[::-1]))
    return order, starts


def _only_copies(sample: Sample, order: Array, starts: Array) -> bool:
    return not np.diff(sample.values[order], axis=0)[~starts[1:]].any()


def in_order(sample: Sample) -> Sample:
    """The sample sorted by site, with one row a site if all repeats are mere copies.

    Copies would read as proof that there is no nugget.
    """
    if isinstance(sample.sites, Lattice):
        return sample
    order, starts = by_site(sample)
    return sample.take(order[starts] if _only_copies(sample, order, starts) else order)


def places_in_order(sample: Sample) -> Array:
    """(n,): the row of ``in_order(sample)`` that stands for each of the sample's own."""
    order, starts = by_site(sample)
    places = np.argsort(order)
    return (np.cumsum(starts) - 1)[places] if _only_copies(sample, order, starts) else places
