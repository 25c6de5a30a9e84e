"""Whether a coefficient rests on so few sites, dates or clusters that its error cannot be seen."""

from collections.abc import Hashable, Sequence

import numpy as np

from geoboot.core.arrays import Array, group_sums
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.sample import Sample
from geoboot.core.sites import site_numbers
from geoboot.statistics.regression.basis import listed

#: Effective sites are very few if they are under the first, and under one in the second of all.
_FEW_SITES, _ONE_IN = 5, 5
#: The same for dates and clusters, whose count the interval already allows for.
_FEW_GROUPS = 2.9


def thin_support(
    sample: Sample, loadings: Array, labels: Sequence[Hashable], told: Array | None = None
) -> tuple[str, ...]:
    """Warnings for coefficients with these (n, p) loadings, but for those ``told`` of already.

    A coefficient rests on the groups that would make its variance if the rows were independent.
    Their effective count is Kish's (1965), with those variances as the weights.
    """
    squares = loadings**2
    squares /= np.maximum(squares.sum(axis=0), 1e-300)
    groupings = [("few_sites", "site", site_numbers(sample.sites))]
    if sample.dates is not None:
        groupings.append(("few_dates", "date", sample.numbered_dates[1]))
    groupings += [("few_clusters", "cluster", each) for each in sample.clusters]
    found = []
    for code, noun, numbers in groupings:
        parts = squares if numbers is None else group_sums(numbers, squares, numbers.max() + 1)
        count = 1 / np.maximum(np.einsum("ij,ij->j", parts, parts), 1e-300)
        thin = count < (min(_FEW_SITES, len(parts) / _ONE_IN) if noun == "site" else _FEW_GROUPS)
        if noun == "site" and told is not None:
            thin &= ~told
        if thin.any() and len(parts) > 1:
            message = (
                f"The coefficient(s) of {listed(labels, thin)} rest on about "
                f"{count[thin].min():.0f} {noun}(s), as where few are treated. So few cannot show "
                f"their own error, and the interval may be far too narrow. Use more {noun}s on "
                "each side of the comparison, merge rare categories, or absorb dummies that you "
                "do not need after a '|'."
            )
            found.append(Diagnostic(code, message))
    return tuple(found)
