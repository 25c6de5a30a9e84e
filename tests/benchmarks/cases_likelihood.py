"""All the profile intervals of a regression, beside its block bootstrap."""

from functools import partial

import numpy as np

import geoboot
from tests.benchmarks.cases_block import survey
from tests.benchmarks.harness import Case, ten_times


def regression(method, n):
    a, b, c = np.random.default_rng(1).normal(size=(3, n))
    data = survey(n).assign(a=a, b=b, c=c)
    data["z"] += a - b
    return partial(geoboot.regress, data, "z ~ a + b + c", method=method, rng=0)


def beside_the_bootstrap(size):
    return Case(
        f"likelihood intervals of 4 coefficients, 100,000 sites, size={size!r}",
        partial(regression, geoboot.EmpiricalLikelihood(size), 100_000),
        "the block bootstrap",
        partial(regression, geoboot.BlockBootstrap(size), 100_000),
        at_most=30,
    )


CASES = [
    beside_the_bootstrap("auto"),
    beside_the_bootstrap(50),
    ten_times("likelihood intervals of 4 coefficients", partial(regression, "likelihood"), 100_000),
]
