"""Resamples that vary more, because their tiles share a few source blocks."""

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import Diagnostic, warn
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.geometry.blocks import Scheme
from geoboot.methods.block.routes import FromSums
from geoboot.statistics.moments import Mean

#: The resamples on which a count of sources is tried.
_PILOTS = 500
#: A count is tried and corrected only for a larger factor, whose gain stands out from their noise.
_CLEAR_FACTOR = 1.3
_TOO_FEW = Diagnostic(
    "low_coverage",
    "Even resamples that repeat one block vary too little for the dependence in these data. Use "
    "a smaller size, or estimate() with method='auto'.",
)


def shared_draw(scheme: Scheme, sources: float, generator: np.random.Generator) -> Array:
    """(K,): each tile's source block, from about so many that are drawn for the whole resample."""
    picks = generator.random(len(scheme.layout.complete))
    groups = np.unique(np.floor(picks * min(sources, 1e15)), return_inverse=True)[1]
    return generator.integers(scheme.layout.n_origins, size=len(picks))[groups]


def source_count(scheme: Scheme, sample: Sample, factors: Array, run: Run) -> float:
    """The sources with which each column's mean spreads at least ``factors`` times as far.

    A variance is about linear in the chance that two tiles share their source.
    """
    form = Mean(range(len(factors))).additive(sample)
    assert form is not None
    means = FromSums.of(scheme, sample, form)

    def variances(sources: float) -> Array:
        generator = run.generator(2**32 - 1)
        draws = (shared_draw(scheme, sources, generator)[None] for _ in range(_PILOTS))
        return np.nanvar([means.values(each, range(1))[0] for each in draws], axis=0)

    plain = variances(np.inf)
    wanted = (factors**2 - 1) * plain
    if not np.any(wanted > 0):
        return np.inf
    counts = np.where(wanted > 0, (variances(1) - plain) / np.maximum(wanted, 1e-300), np.inf)
    at, sources = np.argmin(counts), counts.min()
    if sources < 1:
        warn(_TOO_FEW)
    elif factors[at] > _CLEAR_FACTOR:
        sources *= (variances(sources) - plain)[at] / wanted[at]
    return max(sources, 1.0)
