"""The size that a rule picks for a mean, and the curve behind it, for ``block_size``."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.core.sites import Sites
from geoboot.geometry import regions
from geoboot.methods.sizes.base import SizedMethod
from geoboot.methods.sizes.choice import Choice, Curve, bounded, first_fit, is_size
from geoboot.statistics.moments import Mean


def size_for_mean(
    method: SizedMethod, sample: Sample, pilots: tuple[float, float] | None, subregion: Array | None
) -> tuple[Choice, Callable[[], Curve]]:
    """The choice, and a function that traces its curve, which is slow."""
    sites, influence = sample.sites, Mean().influence(sample)
    if pilots is not None:
        length = method._plugin_length(sites, influence, pilots)
        choice = _as_found(method, sites, influence, length)
    elif subregion is not None:
        length = method._empirical_length(sites, influence, subregion)
        choice = _as_found(method, sites, influence, length)
    else:
        choice = method._choose(sample, Mean(), Run())
    variance = method._variance(sites, influence, choice.lengths)
    edges = method._edge_warnings(sites, influence, choice.lengths, variance)
    trace = partial(_curve_through, method, sites, influence, choice, variance)
    return replace(choice, warnings=choice.warnings + edges), trace


def _as_found(method: SizedMethod, sites: Sites, influence: Array, length: float) -> Choice:
    """A rule's own size, made smaller only if it does not fit."""
    lengths, _ = first_fit(
        lambda lengths: method._variance(sites, influence, lengths),
        sites,
        bounded(sites, length, np.full(sites.ndim, regions.sides(sites).min())),
    )
    largest, units = method._largest(sites), sites.units
    too_large = Diagnostic(
        "too_few_blocks",
        f"The rule gives size={units.describe(lengths)}, which leaves too few blocks. Use "
        f"size={units.describe(largest)} or less.",
    )
    return Choice(lengths, str(method.size), None, (too_large,) if any(lengths > largest) else ())


def _curve_through(
    method: SizedMethod, sites: Sites, influence: Array, choice: Choice, variance: Array
) -> Curve:
    """The method's curve, with the chosen size among its points."""
    curve = choice.curve or method._curve(sites, influence)
    if is_size(curve.sizes, choice.lengths).any():
        return curve
    place = np.searchsorted(curve.sizes.max(axis=1), choice.lengths.max())
    return Curve(
        np.insert(curve.sizes, place, choice.lengths, axis=0),
        np.insert(curve.variances, place, variance, axis=0),
    )
