"""The fitted process, from which whole data sets are resampled."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from geoboot.core.arrays import Array
from geoboot.core.sample import Sample
from geoboot.geostat.covariance import Covariance
from geoboot.geostat.fitting import Recipe, varies
from geoboot.geostat.whitening import Field, positions
from geoboot.methods.semiparametric.stations import Stations

#: A column of whole numbers with at most this many values, or any with two, holds classes.
_MOST_CLASSES = 12
_PILOT_VALUES = 200_000


def classes_of(values: Array) -> tuple[Array, Array] | None:
    """The values of a discrete column, and the share of rows up to each but the last."""
    levels, counts = np.unique(values, return_counts=True)
    few = len(levels) <= min(_MOST_CLASSES, len(values) / 3) and np.all(levels == levels.round())
    return (levels, np.cumsum(counts[:-1]) / len(values)) if few or len(levels) == 2 else None


def _latent(covariance: Covariance, levels: Array, shares: Array, ndim: int) -> Covariance:
    """A model that has about this much dependence left once its values are cut into classes."""
    masses = np.diff(shares, prepend=0, append=1)
    variance = masses @ (levels - masses @ levels) ** 2
    densities = np.exp(-(scipy.special.ndtri(shares) ** 2) / 2) / np.sqrt(2 * np.pi)
    # Cutting a Gaussian field multiplies its weak correlations by this much.
    kept = (np.diff(levels) @ densities) ** 2 / variance
    wanted = covariance.partial_sill / covariance.sill / kept
    share = min(wanted, 1.0)
    return replace(
        covariance,
        nugget=(1 - share) * covariance.sill,
        partial_sill=share * covariance.sill,
        range=covariance.range * max(wanted, 1.0) ** (0.5 / ndim),
    )


@dataclass
class _Column:
    """One column: a surface, multiples of the earlier columns' departures, and its own noise."""

    surface: Array
    slopes: Array
    field: Field | None = None
    within: Array | None = None
    levels: Array | None = None
    cuts: Array | None = None


class BootstrapModel:
    """Step 4 of Iranpanah, Mohammadzadeh and Taylor (2011), for the ``columns`` of a sample.

    Each column is regressed on the earlier ones before its field is fitted, and the columns draw
    their residuals from the same sites, which keeps their dependence on each other.
    """

    def __init__(self, sample: Sample, recipe: Recipe, columns: Array) -> None:
        self.sample, self.stations = sample, Stations(sample, recipe)
        self.fields: list[Field] = []
        classes = {place: classes_of(sample.values[:, place]) for place in columns}
        #: The columns' places in the sample. Classes come first, so others follow them as cut.
        self._places = sorted(classes, key=lambda place: classes[place] is None)
        self._columns: list[_Column] = []
        departures = np.empty((sample.n, 0))
        for place in self._places:
            values = sample.values[:, [place]]
            departure = self._departure(values)
            slopes = np.zeros((departures.shape[1], 1))
            if recipe.given is None and departures.size:
                lengths = np.linalg.norm(departures, axis=0) + 1e-300
                slopes = np.linalg.lstsq(departures / lengths, departure, rcond=1e-10)[0]
                slopes /= lengths[:, None]
            column = _Column(values - departure, slopes[:, 0])
            self._columns.append(column)
            self._fit(column, values - departures @ slopes, classes[place])
            departures = np.hstack([departures, departure])

    def _within(self, values: Array) -> Array:
        """What the trend leaves of the differences between the rows of a station."""
        if not self.stations.repeated:
            return np.zeros_like(values)
        terms, within = self.stations.terms, self.stations.within(values)
        changes = self.stations.within(terms) / (np.abs(terms).max(axis=0, initial=0) + 1e-300)
        changes = changes[:, np.abs(changes).max(axis=0) > 1e-12]
        return within - changes @ np.linalg.lstsq(changes, within, rcond=None)[0]

    def _departure(self, values: Array) -> Array:
        between = self.stations.fitter.trend.residuals(self.stations.means(values))
        return between[self.stations.of_row] + self._within(values)

    def _fit(self, column: _Column, values: Array, classes: tuple[Array, Array] | None) -> None:
        stations, fitter = self.stations, self.stations.fitter
        means = stations.means(values)
        if stations.repeated:
            counts = stations.counts[stations.of_row]
            scaled = self._within(values)[:, 0] * np.sqrt(counts / np.maximum(counts - 1, 1))
            column.within = scaled[stations.order][counts[stations.order] > 1]
        if varies(fitter.trend.residuals(means), np.append(means, column.surface)):
            column.field = Field(fitter, means[:, 0], fitter.fit(means[:, 0]))
            self.fields.append(column.field)
        if classes is None:
            return
        if column.field is not None:
            latent = _latent(column.field.covariance, *classes, fitter.sites.ndim)
            column.field = Field(fitter, means[:, 0], latent)
            ranks = np.argsort(np.argsort(np.round(column.field.pool, 9), kind="stable"))
            column.field.pool = scipy.special.ndtri((ranks + 0.5) / len(ranks))
        count = max(8, _PILOT_VALUES // len(values))
        pilot = self._draw(np.random.default_rng(0), count)[-1]
        column.levels, column.cuts = classes[0], np.quantile(pilot, classes[1])

    def _draw(self, generator: np.random.Generator, count: int) -> list[Array]:
        """For each column, (n, count) values."""
        stations, n = self.stations, self.sample.n
        index = positions(stations.fitter.layout, generator, count)
        rows = np.empty((n, count))
        if stations.repeated:
            rows[stations.order] = generator.random((n, count))
        drawn: list[Array] = []
        for column in self._columns:
            values = np.repeat(column.surface, count, axis=1)
            for slope, earlier, other in zip(column.slopes, drawn, self._columns, strict=False):
                values += slope * (earlier - other.surface)
            if column.field is not None:
                values += column.field.draw(index)[stations.of_row]
            if column.within is not None:
                values += stations.within(column.within[(rows * len(column.within)).astype(int)])
            if column.levels is not None and column.cuts is not None:
                values = column.levels[np.searchsorted(column.cuts, values)]
            drawn.append(values)
        return drawn

    def draw(self, generator: np.random.Generator, count: int) -> list[Sample]:
        """Resampled data sets, at the sample's own sites."""
        tables = np.repeat(self.sample.values[None], count, axis=0)
        for place, values in zip(self._places, self._draw(generator, count), strict=True):
            tables[:, :, place] = values.T
        return [self.sample.with_values(table) for table in tables]
