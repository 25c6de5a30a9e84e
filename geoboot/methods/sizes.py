"""Sizes picked from the data, for any method whose variance is cheap to find."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.errors import TooFewSites
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.core.sites import Lattice, Sites
from geoboot.core.units import Size, is_rule
from geoboot.geometry.regions import volume
from geoboot.methods.base import Method
from geoboot.statistics.base import Statistic


@dataclass(frozen=True, eq=False)
class Curve:
    """The (m, p) variances of a statistic at (m, d) ascending candidate sizes."""

    sizes: Array
    variances: Array


@dataclass(frozen=True, eq=False)
class Choice:
    """A size, as (d,) lengths, with the rule that chose it and the curve behind it."""

    lengths: Array
    rule: str
    curve: Curve
    warnings: tuple[str, ...] = ()


class SizedMethod(Method):
    """A method with a ``size``, which may be a rule."""

    size: Size
    #: The bias of the variance falls as the size to this power.
    _bias_order: ClassVar[int] = 1
    #: The rule that ``"auto"`` stands for.
    _auto_rule: ClassVar[str] = "plugin"

    @abstractmethod
    def _variance(self, sites: Sites, influence: Array, lengths: Array) -> Array:
        """(p,): the variance of the sum of (n, p) values. Raises ``TooFewSites`` if none fits."""

    @abstractmethod
    def _largest(self, sites: Sites) -> Array:
        """(d,): the largest lengths that leave enough blocks."""

    def _lengths(
        self, sample: Sample, statistic: Statistic, run: Run
    ) -> tuple[Array, tuple[str, ...]]:
        """The given or the chosen size as (d,) lengths, and any reasons to distrust it."""
        if not is_rule(self.size):
            return sample.sites.units.lengths(self.size), ()
        choice = self._choose(sample, statistic, run)
        return choice.lengths, choice.warnings

    def _choose(self, sample: Sample, statistic: Statistic, run: Run) -> Choice:
        """Apply the rule that ``size`` names."""
        influence = statistic.influence(sample)
        if influence is None:
            influence = (sample.values - sample.shares @ sample.values) * sample.shares[:, None]
        rule = self._auto_rule if self.size == "auto" else str(self.size)
        return self._apply(rule, sample.sites, influence)

    def _apply(self, rule: str, sites: Sites, influence: Array) -> Choice:
        """One rule on influence values. A method overrides this to take a rule over."""
        curve = self._curve(sites, influence)
        if rule == "volatility":
            best = _steadiest(curve)
        else:
            best = _nearest(curve, _plugin_length(curve, sites, self._bias_order))
        return Choice(curve.sizes[best], rule, curve)

    def _curve(self, sites: Sites, influence: Array) -> Curve:
        largest = self._largest(sites)
        spacing = (volume(sites) / sites.n) ** (1 / sites.ndim)
        steps = int(np.clip(3 * np.log2(2 * _mean_length(largest) / spacing) + 1e-6, 2, 24))
        ladder = largest * 2 ** (np.arange(-steps, 1)[:, None] / 3)
        if isinstance(sites, Lattice):
            cells = np.maximum(np.floor(ladder / sites.spacing + 0.5 + 1e-6), 1)
            ladder = np.unique(cells, axis=0) * sites.spacing
        sizes, variances = [], []
        for lengths in ladder:
            try:
                variances.append(self._variance(sites, influence, lengths))
            except TooFewSites:
                continue
            sizes.append(lengths)
        if not sizes:
            raise TooFewSites("The region is too thin for any size. Use method='auto'.")
        return Curve(np.array(sizes), np.array(variances))


def _mean_length(lengths: Array) -> Array:
    return np.exp(np.log(lengths).mean(axis=-1))


def _nearest(curve: Curve, length: float) -> int:
    return int(np.argmin(np.abs(np.log(_mean_length(curve.sizes) / length) - 1e-6)))


def _steadiest(curve: Curve) -> int:
    """The middle of the three sizes over which the standard error changes least."""
    if len(curve.sizes) < 3:
        return len(curve.sizes) - 1
    logs = np.log(np.maximum(curve.variances, 1e-300))
    threes = np.lib.stride_tricks.sliding_window_view(logs, 3, axis=0)
    return 1 + int(np.argmin(threes.std(axis=-1).mean(axis=1)))


def _plugin_length(curve: Curve, sites: Sites, order: int) -> float:
    """Balance the bias, from the variances at a pilot size and at twice that, against the noise."""
    ndim, whole = sites.ndim, volume(sites)
    pilot = (whole / sites.n) ** (1 / ndim) * sites.n ** (1 / (ndim + 2 * order + 2))
    far = _nearest(curve, 2 * pilot)
    near = _nearest(curve, float(_mean_length(curve.sizes[far])) / 2)
    short, long = _mean_length(curve.sizes[[near, far]])
    if near == far:
        return float(long)
    rise = 1 - curve.variances[near] / np.maximum(curve.variances[far], 1e-300)
    bias = np.mean(rise**2) / (short**-order - long**-order) ** 2
    balance = order * bias * whole / (ndim * (2 / 3) ** ndim)
    return float(max(balance ** (1 / (ndim + 2 * order)), 1e-9 * short))
