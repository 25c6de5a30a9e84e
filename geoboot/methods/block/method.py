"""The public method: its options, its size, and its inference."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from geoboot.core.arrays import Array
from geoboot.core.diagnostics import warn
from geoboot.core.errors import GeobootError, TooFewSites, check_choice
from geoboot.core.run import Run
from geoboot.core.sample import Sample
from geoboot.core.sites import Lattice, Sites
from geoboot.core.units import Size, check_size, is_rule
from geoboot.geometry.blocks import BlockLayout, Plan, Scheme, scheme_for
from geoboot.methods.base import Inference, PublishedMethod, Resolution, needs_a_plane
from geoboot.methods.block.diagnostics import crowding, layout_diagnostics, may_miss_edges
from geoboot.methods.block.quantiles import Quantiles
from geoboot.methods.block.routes import FromCounts, FromRows, FromSums, Route, with_shares
from geoboot.methods.block.taper import Trapezoid, check_taper, tapered_sums
from geoboot.methods.block.variance import BlockSums, empirical_index
from geoboot.methods.block.widening import shared_draw, source_count
from geoboot.methods.intervals import INTERVALS, bootstrap_inference
from geoboot.methods.sizes import Choice, SizedMethod
from geoboot.statistics.base import Statistic
from geoboot.statistics.moments import Mean
from geoboot.statistics.quantile import Quantile

#: Each tile costs a quantile several look-ups, and with this many the noise of the standard error
#: is already as low as the Monte Carlo error of 999 resamples.
_MOST_QUANTILE_TILES = 512
_MOST_DRAWS = 2e10


@dataclass(frozen=True)
class BlockBootstrap(SizedMethod, PublishedMethod):
    r"""The grid-based block bootstrap, which on a grid is the moving block bootstrap.

    Square tiles partition the region :math:`R`. In a resample, the part :math:`R_k` of tile
    :math:`k` is filled from the congruent part of a whole square inside the region, at an origin
    :math:`I_k` drawn at random (Lahiri and Zhu 2006, equation 5.3):

    .. math:: B_k^* = R_k - k \cdot \text{size} + I_k.

    An estimator that solves :math:`\sum_i \psi_i(\theta) = 0` is resampled as the root of
    :math:`\sum^* \psi_i(\theta) = E_* \sum^* \psi_i(\hat\theta)` (equation 5.11). The standard
    error of a mean on a grid is the closed form, with no Monte Carlo noise.

    Parameters
    ----------
    size : float, str or tuple, default "auto"
        The side of a block: a length, one for each axis, or a rule (``"auto"``, ``"plugin"``,
        ``"empirical"``, ``"volatility"``). On a grid it is rounded to whole cells.
    step : float, str or tuple, optional
        The spacing of the grid of origins. By default one cell, or for points a quarter of the
        size: an eighth where the region is at most 64 blocks large, more beyond 65,536 tiles.
    overlap : bool, default True
        If false, the source blocks are the complete tiles (Remark 5.3).
    boundary : str, default "clip"
        ``"clip"``, or ``"cube"`` to fill every tile with a whole block (Remark 5.2). Resamples are
        then larger than the sample, unless the size divides the region.
    anchor : str, default "grid"
        ``"grid"``, or ``"sites"`` to start the blocks at the sites (section 4.1). That is
        inconsistent under uneven sampling; it is here for comparison, and warns.
    taper : float or bool, optional
        Down-weight the influence values towards each block's edges, over this share of its side
        (at most 0.5; True is 0.43). It lowers the bias of the variance (Shao 2010, section 2.1).
    gaps : str, default "ignore"
        On a grid: ``"ignore"`` lets missing cells travel with their blocks. ``"complete"`` draws
        only gap-free blocks, and leaves the gaps where they are.
    interval : str, default "basic"
        ``"basic"``, ``"percentile"``, ``"normal"``, ``"studentized"``, or ``"symmetric"`` for the
        estimate plus or minus a quantile of the absolute errors.
    calibrate : bool, default False
        Stretch the interval and the resamples until they cover, by the default method's
        working covariances. `Result.expected_coverage` says whether that is needed.

    Warns
    -----
    GeobootWarning
        Where the blocks are too few or miss many sites, or the dependence reaches beyond them.

    References
    ----------
    Lahiri, S. N. and Zhu, J. (2006). Resampling methods for spatial regression models under a
    class of stochastic designs. *Annals of Statistics* 34, 1774-1813.
    https://doi.org/10.1214/009053606000000551

    Shao, X. (2010). The dependent wild bootstrap. *Journal of the American Statistical
    Association* 105, 218-235. https://doi.org/10.1198/jasa.2009.tm08744

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> method = geoboot.BlockBootstrap("300 m")
    >>> round(soil.spboot.mean("om", region=floodplain, method=method, rng=0).estimate, 1)
    7.5
    """

    size: Size = "auto"
    step: Size | None = None
    overlap: bool = True
    boundary: str = "clip"
    anchor: str = "grid"
    taper: float | bool | None = None
    gaps: str = "ignore"
    interval: str = "basic"
    calibrate: bool = field(default=False, kw_only=True)

    short_name = "block"
    draws_resamples = True
    refits_statistic = True

    def __post_init__(self) -> None:
        check_choice("calibrate", self.calibrate, (False, True))
        object.__setattr__(self, "size", check_size(self.size))
        object.__setattr__(self, "taper", check_taper(self.taper))
        check_choice("overlap", self.overlap, (True, False))
        check_choice("boundary", self.boundary, ("clip", "cube"))
        check_choice("anchor", self.anchor, ("grid", "sites"))
        check_choice("gaps", self.gaps, ("ignore", "complete"))
        check_choice("interval", self.interval, INTERVALS)
        if self.step is not None:
            object.__setattr__(self, "step", check_size(self.step, "step", rules=()))
        placed = {
            f"step={self.step!r}": self.step is not None,
            "overlap=False": not self.overlap,
            "anchor='sites'": self.anchor == "sites",
        }
        if len(given := [name for name, is_given in placed.items() if is_given]) > 1:
            raise GeobootError(
                f"{' and '.join(given)} each say where the blocks start. Give only one of them."
            )

    @property
    def _bias_order(self) -> int:  # type: ignore[override]
        return 2 if self.taper else 1

    @property
    def _plan(self) -> Plan:
        return Plan(
            self.step,
            self.overlap,
            clip=self.boundary == "clip",
            on_sites=self.anchor == "sites",
            gap_free=self.gaps == "complete",
        )

    def check_support(self, sample: Sample, statistic: Statistic) -> str | None:
        if self.gaps == "complete" and not isinstance(sample.sites, Lattice):
            return "gaps='complete' needs a grid, and these sites are scattered"
        if "influence" not in statistic.offers:
            missing = f"influence values, and the {statistic.name} has none"
            if self.taper:
                return f"taper= acts on {missing}"
            if self.interval == "studentized":
                return f"interval='studentized' needs {missing}"
        return needs_a_plane(sample.sites)

    def _variance(self, sites: Sites, influence: Array, lengths: Array) -> Array:
        layout = self._plan.attempt(sites, lengths)
        if not layout.n_origins:
            raise TooFewSites(f"No block of size={sites.units.describe(lengths)} fits.")
        return BlockSums(layout, influence, self.taper).variance()

    def _largest(self, sites: Sites) -> Array:
        return sites.shared(("largest block", self._plan), lambda: self._plan.largest(sites))

    def _fill(self, sites: Sites) -> float:
        return Trapezoid(self.taper).fill ** sites.ndim if self.taper else 1.0

    def _noise(self, sites: Sites) -> float:
        return super()._noise(sites) if self.overlap else 1.0

    def _fewest_sites(self, sample: Sample, statistic: Statistic) -> float:
        return sample.n / _MOST_QUANTILE_TILES if isinstance(statistic, Quantile) else 0.0

    def _apply(self, rule: str, sites: Sites, influence: Array) -> Choice:
        if rule != "empirical":
            return super()._apply(rule, sites, influence)
        curve = self._curve(sites, influence)
        layouts = [self._plan.attempt(sites, lengths) for lengths in curve.sizes]
        best = curve.sizes[empirical_index(layouts, influence, self.taper)]
        return Choice(best, rule, curve, super()._apply("auto", sites, influence).warnings)

    def _laid_out(
        self, sample: Sample, statistic: Statistic, run: Run
    ) -> tuple[BlockLayout, tuple[str, ...]]:
        """The blocks for this sample, and any reasons to distrust them."""
        lengths, warnings = self._lengths(sample, statistic, run)
        layout = self._plan.lay_out(sample.sites, lengths)
        return layout, warnings + layout_diagnostics(layout) + crowding(scheme_for(layout), sample)

    def _filled(self, layout: BlockLayout) -> "BlockBootstrap":
        """This method with the size and the step that were used. Text that says so is kept."""
        units = layout.sites.units

        def used(given: Size | None, lengths: Array) -> Size:
            if (
                given is None
                or is_rule(given)
                or not np.allclose(units.lengths(given), lengths, 1e-9, 0)
            ):
                return units.size(lengths)
            return given

        has_step = self.overlap and self.anchor == "grid"
        step = used(self.step, layout.step) if has_step else None
        return replace(self, size=used(self.size, layout.lengths), step=step)

    def _route(
        self, scheme: Scheme, sample: Sample, statistic: Statistic, estimate: Array
    ) -> Route:
        if self.taper:
            influence = _influence(sample, statistic)
            sums = tapered_sums(scheme, influence, sample.shares, self.taper)
            return FromSums.linearised(sums, estimate)
        if (form := statistic.additive(sample)) is not None:
            return FromSums.of(scheme, sample, form)
        if isinstance(statistic, Quantile):
            return Quantiles(scheme, sample, statistic.levels)
        if (solve := statistic.centred(sample, scheme.expected)) is not None:
            return FromCounts(scheme, solve, len(estimate))
        return FromRows(scheme, sample, statistic)

    def raster_resolution(self) -> Resolution | None:
        if self.gaps == "complete" or self.anchor == "sites":
            return None
        return self._resolution(step=self.step, shaped=bool(self.taper))

    def infer(self, sample: Sample, statistic: Statistic, run: Run) -> Inference:
        estimate = statistic.value(sample)
        layout, warnings = self._laid_out(sample, statistic, run)
        _check_work(layout, run)
        influence = statistic.influence(sample)
        if layout.is_enough and influence is not None:
            variances = BlockSums(layout, influence, self.taper).variance()
            if may_miss_edges(layout, influence, variances):
                warnings += self._edge_warnings(sample.sites, influence, layout.lengths, variances)
        scheme, streams = scheme_for(layout), run.serial()
        route, pivot = self._route(scheme, sample, statistic, estimate), None
        if self.interval == "studentized" and isinstance(route, FromSums):
            pivot = route
        elif self.interval == "studentized":
            columns = with_shares(_influence(sample, statistic), sample.shares)
            pivot = FromSums.linearised(scheme.tile_sums(columns), estimate)

        def task(_: np.random.Generator, numbers: range) -> Array:
            draws = scheme.draw(streams, numbers)
            values = route.values(draws, numbers)
            return values[:, None] if pivot is None else np.stack([values, pivot.errors(draws)], 1)

        # Slow resamples go in short batches, so that workers share them evenly.
        most = int(np.clip(run.n_resamples // 32, 1, 32)) if route.python_bound else 1024
        found = run.resample(
            task, elements_each=route.elements, most=most, python_bound=route.python_bound
        )
        values, closed = found[:, 0], bool(self.taper) or isinstance(sample.sites, Lattice)
        inference = bootstrap_inference(
            self._filled(layout),
            self.interval,
            estimate,
            values,
            covariance=route.covariance() if closed else None,
            resample_errors=None if pivot is None else found[:, 1],
            centre=(centre := route.centre(values)),
            warnings=warnings,
        )
        if layout.is_enough and influence is None:
            edges = self._edge_warnings_of_function(
                sample, statistic, run, layout.lengths, inference.standard_error**2
            )
            inference = replace(inference, warnings=inference.warnings + edges)
        return inference if centre is None else replace(inference, bias=centre - estimate)

    def resampled_data(self, sample: Sample, run: Run) -> Iterator[Sample]:
        """The rows of each resample, moved into place. A rule picks the size for their means."""
        scheme, warnings = self._scheme_for_data(sample, run)
        warn(*warnings)
        draws = (scheme.draw(run, range(each, each + 1))[0] for each in range(run.n_resamples))
        return (sample.take(*scheme.moved(draw)) for draw in draws)

    def _widened_data(self, sample: Sample, run: Run, factors: Array) -> Iterator[Sample]:
        """Resamples from fewer distinct blocks, which vary more in every respect."""
        scheme = self._scheme_for_data(sample, run)[0]
        sources = source_count(scheme, sample, factors, run)
        draws = (
            shared_draw(scheme, sources, run.generator(each)) for each in range(run.n_resamples)
        )
        return (sample.take(*scheme.moved(draw)) for draw in draws)

    def _scheme_for_data(self, sample: Sample, run: Run) -> tuple[Scheme, tuple[str, ...]]:
        if self.taper:
            raise GeobootError(
                "taper= acts on influence values, so it makes no resampled data sets. Leave it out."
            )
        layout, warnings = self._laid_out(sample, Mean(range(sample.values.shape[1])), run)
        return scheme_for(layout), warnings


def _check_work(layout: BlockLayout, run: Run) -> None:
    draws = len(layout.complete) * run.n_resamples
    if draws > _MOST_DRAWS:
        raise GeobootError(
            f"{run.n_resamples:,} resamples of {len(layout.complete):,} tiles would draw "
            f"{draws:.2g} blocks; the limit is {_MOST_DRAWS:.0g}. Give a larger size, or fewer "
            "resamples."
        )


def _influence(sample: Sample, statistic: Statistic) -> Array:
    influence = statistic.influence(sample)
    if influence is None:
        raise GeobootError(
            f"The {statistic.name} has no influence values here, which taper= and "
            "interval='studentized' need. Leave them out."
        )
    return influence
