"""The public method: its options, its size, and its inference."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import Diagnostic
from geoboot.core.errors import TooFewSites, check_choice
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.core.sites import Lattice, Sites
from geoboot.core.units import Size, check_size, is_rule
from geoboot.geometry.shapes import check_polygon, mask_k0
from geoboot.methods.base import Inference, Method, PublishedMethod, Resolution, needs_a_plane
from geoboot.methods.intervals import normal_inference
from geoboot.methods.sizes import Choice, SizedMethod
from geoboot.methods.subsampling import estimators, room
from geoboot.methods.subsampling.layout import Subsamples, lay_out
from geoboot.methods.subsampling.templates import SHAPES, template
from geoboot.statistics.base import Statistic

#: The sites that an automatic size gives a subsample, for a statistic that is not a mean.
_FEWEST_SITES = 16
#: A template that fills less of its bounding square is mostly edge.
_LEAST_FILL = 0.15


@dataclass(frozen=True)
class Subsampling(SizedMethod, PublishedMethod):
    r"""Subsampling: the spread of the statistic over small copies of the region.

    With the statistic :math:`\hat\theta_i` on subsample :math:`i`, which holds :math:`n_i` of the
    :math:`n` sites, the variance is

    .. math:: \sum_i n_i^2 (\hat\theta_i - \tilde\theta)^2 \Big/ n \sum_i n_i,

    where :math:`\tilde\theta` is their mean, weighted by :math:`n_i`. On a full lattice this is the
    estimator of Nordman and Lahiri (2004, section 2.2); the weights keep it consistent where the
    sites are uneven. The interval is normal.

    Parameters
    ----------
    size : float, str or tuple, default "auto"
        The side of the template's bounding square: a length, one for each axis, or a rule
        (``"auto"``, ``"plugin"``, ``"empirical"``, ``"volatility"``).
    overlap : bool, default True
        Use every translate of the template that lies inside the region, or only a tiling.
    shape : str or shapely.Polygon, default "region"
        ``"region"`` (the region, scaled on each axis to fill the square), ``"square"``,
        ``"circle"``, or a shapely polygon, which keeps its proportions.
    calibrate : bool, default False
        Stretch the interval until it covers, by the default method's
        working covariances. `Result.expected_coverage` says whether that is needed.

    Warns
    -----
    GeobootWarning
        Where the subsamples are too few or too small, or the dependence reaches beyond them.

    References
    ----------
    Nordman, D. J. and Lahiri, S. N. (2004). On optimal spatial subsample size for variance
    estimation. *Annals of Statistics* 32, 1981-2027. https://doi.org/10.1214/009053604000000779

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> method = geoboot.Subsampling("300 m", shape="square")
    >>> round(soil.spboot.mean("om", region=floodplain, method=method, rng=0).estimate, 1)
    7.5
    """

    size: Size = "auto"
    overlap: bool = True
    shape: Any = "region"
    calibrate: bool = field(default=False, kw_only=True)

    short_name = "subsample"

    def __post_init__(self) -> None:
        check_choice("calibrate", self.calibrate, (False, True))
        object.__setattr__(self, "size", check_size(self.size))
        check_choice("overlap", self.overlap, (True, False))
        if isinstance(self.shape, str):
            check_choice("shape", self.shape, SHAPES)
        else:
            object.__setattr__(self, "shape", check_polygon(self.shape))

    def check_support(self, sample: Sample, statistic: Statistic) -> str | None:
        if sample.sites.ndim == 1 and not isinstance(self.shape, str):
            return "the sites lie along one axis, where a polygon cannot be the template"
        return needs_a_plane(sample.sites)

    def raster_resolution(self) -> Resolution:
        return self._resolution(shaped=True)

    def infer(self, sample: Sample, statistic: Statistic, run: Run) -> Inference:
        sites, estimate = sample.sites, statistic.value(sample)
        lengths, warnings = self._lengths(sample, statistic, run)
        method: Method = self
        if is_rule(self.size):
            method = replace(self, size=sites.units.size(lengths))
        else:
            room.check_cells(sites, lengths)
        layout = self._fitting(sites, lengths)
        if not room.is_enough(layout):
            warnings += (
                Diagnostic(
                    "too_few_blocks",
                    f"{room.shortage(layout, sites, lengths)} {self._advice(sites)}",
                ),
            )
        if self.shape == "region" and self._fill(sites) < _LEAST_FILL:
            warnings += (
                Diagnostic(
                    "thin_template",
                    f"The region fills only {self._fill(sites):.0%} of its bounding box, so small "
                    "copies of it are mostly edge and the interval is too narrow. Use "
                    "shape='square'.",
                ),
            )
        influence = statistic.influence(sample)
        covariance, found = estimators.covariance(layout, sample, statistic, influence, run)
        variances = np.diag(covariance)
        if influence is None:
            found += self._edge_warnings_of_function(sample, statistic, run, lengths, variances)
        else:
            found += self._edge_warnings(sites, influence, lengths, variances)
        return normal_inference(method, estimate, covariance, warnings + found)

    def _layout(self, sites: Sites, lengths: Array) -> Subsamples:
        def make() -> Subsamples:
            return lay_out(sites, lengths, self.shape, self.overlap)

        # A lattice has few sizes, and slices that share it ask for the same ones.
        if isinstance(sites, Lattice) and sites.mask.size <= 2**18:
            return sites.shared(("subsamples", self.shape, self.overlap, *lengths), make)
        return make()

    def _fitting(self, sites: Sites, lengths: Array) -> Subsamples:
        layout = self._layout(sites, lengths)
        if layout.count < 2 or layout.sites_each.min() == sites.n:
            raise TooFewSites(
                f"size={sites.units.describe(lengths)} leaves fewer than two different subsamples "
                f"inside the region. {self._advice(sites)}"
            )
        return layout

    def _advice(self, sites: Sites) -> str:
        try:
            return f"Use size={sites.units.describe(self._largest(sites))} or less."
        except TooFewSites as error:
            return str(error)

    def _variance(self, sites: Sites, influence: Array, lengths: Array) -> Array:
        layout = self._fitting(sites, lengths)
        return np.sum(estimators.scaled(layout.sums(influence), layout.sites_each, sites.n) ** 2, 0)

    def _largest(self, sites: Sites) -> Array:
        return sites.shared(
            ("largest subsample", self.shape, self.overlap),
            lambda: room.largest(sites, self._fill(sites), lambda size: self._layout(sites, size)),
        )

    def _choose(self, sample: Sample, statistic: Statistic, run: Run) -> Choice:
        sites, choice = sample.sites, super()._choose(sample, statistic, run)
        # A ragged template can fail to fit at a size below one at which it fits.
        for lengths in room.rising(sites, choice.lengths, self._largest(sites)):
            if room.is_enough(self._layout(sites, lengths)):
                break
        return replace(choice, lengths=lengths)

    def _outline(self, sites: Sites) -> tuple[float, float]:
        """The template's volume at size 1, and its K0."""

        def measure() -> tuple[float, float]:
            counts = np.full(sites.ndim, 63 if sites.ndim < 3 else 21)
            mask = template(self.shape, sites, counts)
            k0 = (2 / 3) ** sites.ndim if mask.all() else mask_k0(mask)
            return np.count_nonzero(mask) / counts.prod(), k0

        return sites.shared(("template", self.shape), measure)

    def _fill(self, sites: Sites) -> float:
        return self._outline(sites)[0]

    def _noise(self, sites: Sites) -> float:
        fill, k0 = self._outline(sites)
        return k0 * fill if self.overlap else 1.0

    def _fewest_sites(self, sample: Sample, statistic: Statistic) -> float:
        return 0.0 if estimators.is_linear(sample, statistic) else _FEWEST_SITES

    def _local_variances(
        self, sites: Sites, influence: Array, subregion: Array, sizes: Array
    ) -> list[Array]:
        if not (isinstance(sites, Lattice) and self.overlap):
            return super()._local_variances(sites, influence, subregion, sizes)
        outer = self._fitting(sites, subregion)
        inner = (self._layout(sites, lengths) for lengths in sizes)
        return [estimators.nested_variances(outer, layout, influence) for layout in inner]
