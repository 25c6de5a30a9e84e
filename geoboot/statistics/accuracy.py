"""How well a map agrees with observations, and by how much it beats another map."""

from abc import abstractmethod
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from geoboot.core.arrays import Array
from geoboot.core.errors import NoSolution, check_memory
from geoboot.core.sample import Sample
from geoboot.statistics.base import Additive, Equations, Statistic
from geoboot.statistics.forms import (
    Analytic,
    not_negative,
    quotient,
    snapped,
    standardisation,
)
from geoboot.statistics.ranks import Ranks
from geoboot.statistics.scales import (
    AT_MOST_ONE,
    CORRELATION,
    POSITIVE,
    REAL,
    SHARE,
    Scale,
    bounds_of,
)

ERROR_SCALES = {"bias": REAL, "mae": POSITIVE, "rmse": POSITIVE, "r2": AT_MOST_ONE}
#: The metrics of classes that are given unasked, and those that are about every class.
CLASS_METRICS = ("accuracy", "precision", "recall", "f1")
LEGEND_METRICS = ("kappa", "confusion")

#: A share of the sites below this is rounding error: the class is absent.
_ABSENT = 1e-12


class _Metrics(Analytic):
    def finish_centred(self, means: Array, drift: Array, at: Array) -> Array:
        """The drift is taken off the metrics: off the means, it could leave a negative share."""
        return self.finish(means) - (self.finish(at + drift) - self.finish(at))


class _Accuracy(Statistic):
    """The values are the observations, the predictions and, if ``paired``, the baseline's."""

    summable = True

    def __init__(self, labels: Sequence[Hashable], paired: bool, scalar: bool) -> None:
        self.labels, self.paired = tuple(labels), paired
        self.scalar = scalar and len(self.labels) == 1
        self.name = "difference in accuracy" if paired else "accuracy"

    @abstractmethod
    def _one_map(self, sample: Sample, column: int) -> _Metrics:
        """The metrics of the predictions in this column."""

    @abstractmethod
    def _why_undefined(self, label: Hashable) -> str: ...

    def zero_is_null(self) -> tuple[bool, ...]:
        return tuple(self.paired or each == "bias" for each in self.labels)

    def _form(self, sample: Sample) -> Additive:
        first = self._one_map(sample, 1)
        if not self.paired:
            return first
        second = self._one_map(sample, 2)

        def difference(means: Array) -> Array:
            ours, theirs = np.split(means, 2, axis=-1)
            ours, theirs = first.combine(ours), second.combine(theirs)
            return snapped(ours - theirs, 0.0, 1e-13 * np.abs(ours.real))

        return _Metrics(lambda rows: np.hstack([first.terms(rows), second.terms(rows)]), difference)

    def _value(self, sample: Sample) -> Array:
        form = self._form(sample)
        value = form.finish(sample.shares @ form.terms(sample.values))
        if np.isnan(value).any():
            label = self.labels[int(np.argmax(np.isnan(value)))]
            raise NoSolution(
                f"The metric {label!r} is undefined: {self._why_undefined(label)}. Leave it out "
                "with metrics=."
            )
        return np.clip(value, *bounds_of(self.scales(sample)))


class ErrorMetrics(_Accuracy):
    """Bias, mean absolute error, root mean square error and R², of predicted less observed."""

    def __init__(self, metrics: Sequence[str], paired: bool = False, scalar: bool = False) -> None:
        super().__init__(metrics, paired, scalar)
        self._metrics = tuple(metrics)

    def scales(self, sample: Sample) -> tuple[Scale, ...]:
        return tuple(REAL if self.paired else ERROR_SCALES[name] for name in self._metrics)

    def value(self, sample: Sample) -> Array:
        return self._value(sample)

    def additive(self, sample: Sample) -> Additive:
        return self._form(sample)

    def influence(self, sample: Sample) -> Array:
        return self._form(sample).influence(sample)

    def _why_undefined(self, label: Hashable) -> str:
        return "the observed values are all the same"

    def _one_map(self, sample: Sample, column: int) -> _Metrics:
        (level,), (unit,) = standardisation(sample, sample.values[:, :1])

        def raw(values: Array) -> Array:
            errors, scores = values[:, column] - values[:, 0], (values[:, 0] - level) / unit
            return np.column_stack([errors, np.abs(errors), errors**2, scores, scores**2])

        centre, spread = standardisation(sample, raw(sample.values))

        def metrics(means: Array) -> Array:
            bias, absolute, square, first, second = np.moveaxis(means * spread + centre, -1, 0)
            square = not_negative(square)
            unexplained = quotient(square / unit**2, second - first**2, 1e-11 * (1 + second.real))
            each = {"bias": bias, "mae": absolute, "rmse": np.sqrt(square), "r2": 1 - unexplained}
            return np.stack([each[name] for name in self._metrics], axis=-1)

        return _Metrics(lambda values: (raw(values) - centre) / spread, metrics)


class ClassMetrics(_Accuracy):
    """Accuracy, precision, recall, F1, kappa and the confusion matrix. The values are class codes.

    Parameters
    ----------
    codes
        The codes of the classes that precision, recall and F1 are about.
    names
        One name for each of them, to report each class in rows of its own. Without names, several
        classes are averaged: over those that occur, with 0 where a ratio is undefined.
    legend
        The name of every class, in the order of the codes, for kappa and the confusion matrix.
    """

    def __init__(
        self,
        metrics: Sequence[str],
        codes: Sequence[float],
        names: Sequence[Hashable] | None = None,
        paired: bool = False,
        scalar: bool = False,
        legend: Sequence[str] = (),
    ) -> None:
        labels: list[Hashable] = []
        for metric in metrics:
            if metric == "confusion":
                labels += [f"confusion[{seen}, {mapped}]" for seen in legend for mapped in legend]
            elif names is None or metric in ("accuracy", "kappa"):
                labels.append(metric)
            else:
                labels += [f"{metric}[{name}]" for name in names]
        super().__init__(labels, paired, scalar)
        self._metrics, self._count = tuple(metrics), len(legend)
        self._codes = np.array(codes if set(metrics) & set(CLASS_METRICS[1:]) else [], float)
        self._averaged = names is None and len(codes) > 1

    def scales(self, sample: Sample) -> tuple[Scale, ...]:
        # The difference of two shares has the range of a correlation.
        share, kappa = (CORRELATION, REAL) if self.paired else (SHARE, CORRELATION)
        return tuple(kappa if label == "kappa" else share for label in self.labels)

    def _why_undefined(self, label: Hashable) -> str:
        if label == "kappa":
            return "only one class is observed and predicted at these sites"
        seen = "predicted" if str(label).startswith("precision") else "observed"
        return f"the positive class is never {seen} at these sites"

    def value(self, sample: Sample) -> Array:
        return self._value(self._once(sample, _confusion)[0])

    def additive(self, sample: Sample) -> Additive:
        return self._form(self._once(sample, _confusion)[0])

    def influence(self, sample: Sample) -> Array:
        cells, places = self._once(sample, _confusion)
        effects = self._form(cells).influence(cells) / np.maximum(cells.shares, 1e-300)[:, None]
        return effects[places] * sample.shares[:, None]

    def denominators(self, sample: Sample) -> Array:
        cells = self._once(sample, _confusion)[0]
        return self._parts(cells.shares @ self._indicators(cells.values, 1))

    def _parts(self, shares: Array) -> Array:
        """(p,): the part of the sites that each metric is a share of, from mean indicators."""
        totals = self._totals(np.where(shares > _ABSENT, shares, 0))[1]
        if self._averaged:  # An average of K shares is as precise as one over this much.
            totals = {
                name: np.minimum([np.sum(each > 0) ** 2 / np.sum(1 / each[each > 0])], 1)
                for name, each in totals.items()
                if name in self._metrics
            }
        totals["confusion"] = np.ones(self._count**2)
        if "kappa" in self._metrics:
            totals["kappa"] = 1 - self._chance(shares[1 + 3 * len(self._codes) :])
        return np.concatenate([totals.get(name, [1.0]) for name in self._metrics])

    def _indicators(self, values: Array, column: int) -> Array:
        """Whether each row is right; for each class, a hit, observed, and predicted; then the rest.

        That is the cell of the confusion matrix or, for kappa alone, its margins.
        """
        count, matrix = self._count, "confusion" in self._metrics
        rest = count**2 if matrix else 2 * count * ("kappa" in self._metrics)
        check_memory(
            10.0 * len(values) * (3 * len(self._codes) + rest) * (1 + self.paired),
            f"Counting {count if rest else len(self._codes)} classes at each of {len(values):,} "
            "sites",
            "Use method='auto', or name a few classes with positive=.",
        )
        observed, predicted = (values[:, [j]] == self._codes for j in (0, column))
        right = values[:, :1] == values[:, [column]]
        seen, mapped = values[:, :1], values[:, [column]]
        if matrix:
            others = [seen * count + mapped == np.arange(rest)]
        else:
            others = [each == np.arange(rest // 2) for each in (seen, mapped)]
        return np.hstack([right, observed & right, observed, predicted, *others])

    def _totals(self, shares: Array) -> tuple[Array, dict[str, Array]]:
        """Each class's hits, and what each metric divides them by."""
        hits, observed, predicted = np.split(shares[..., 1 : 1 + 3 * len(self._codes)], 3, axis=-1)
        return hits, {"precision": predicted, "recall": observed, "f1": (observed + predicted) / 2}

    def _kappa(self, accuracy: Array, rest: Array) -> Array:
        """Cohen's: the gain in accuracy over chance, as a part of the most that it could be."""
        chance = self._chance(rest)
        return quotient(accuracy - chance, 1 - chance, _ABSENT)

    def _chance(self, rest: Array) -> Array:
        if "confusion" in self._metrics:
            matrix = rest.reshape(*rest.shape[:-1], self._count, self._count)
            seen, mapped = matrix.sum(axis=-1), matrix.sum(axis=-2)
        else:
            seen, mapped = np.split(rest, 2, axis=-1)
        return np.sum(seen * mapped, axis=-1, keepdims=True)

    def _one_map(self, sample: Sample, column: int) -> _Metrics:
        centre = sample.shares @ self._indicators(sample.values, column)

        def metrics(means: Array) -> Array:
            shares = means + centre
            hits, totals = self._totals(shares)
            parts, rest = [], shares[..., 1 + 3 * len(self._codes) :]
            for name in self._metrics:
                if name not in totals:
                    own = rest if name == "confusion" else shares[..., :1]
                    parts.append(self._kappa(own, rest) if name == "kappa" else own)
                    continue
                # Multiplied data can have negative shares, or more hits than their total.
                ratios = quotient(hits, not_negative(totals[name]), _ABSENT)
                ratios = ratios - (ratios.real - np.clip(ratios.real, 0, 1))
                if self._averaged:
                    total = np.where(np.isnan(ratios), 0, ratios).sum(axis=-1, keepdims=True)
                    present = np.sum(totals["f1"].real > _ABSENT, axis=-1, keepdims=True)
                    ratios = quotient(total, present, 0)
                parts.append(ratios)
            return snapped(snapped(np.concatenate(parts, axis=-1), 0.0, _ABSENT), 1.0, _ABSENT)

        return _Metrics(
            lambda values: self._indicators(values, column) - centre,
            metrics,
            parts=lambda means: self._parts(means + centre),
        )


class AreaUnderCurve(Statistic):
    """The chance that a positive site scores above a negative one, with ties counting half.

    The values are whether each site is positive, the scores and, if ``paired``, the baseline's.
    """

    labels = ("auc",)

    def __init__(self, paired: bool, scalar: bool) -> None:
        self.paired, self.scalar = paired, scalar
        self.name = "difference in accuracy" if paired else "accuracy"

    def scales(self, sample: Sample) -> tuple[Scale, ...]:
        return (CORRELATION if self.paired else SHARE,)

    def zero_is_null(self) -> tuple[bool, ...]:
        return (self.paired,)

    def denominators(self, sample: Sample) -> Array:
        share = sample.shares @ sample.values[:, :1]
        return share * (1 - share)

    def value(self, sample: Sample) -> Array:
        value = self._placed(sample, sample.values)[0]
        return np.clip(snapped(snapped(value, 0.0, _ABSENT), 1.0, _ABSENT), -1, 1)

    def influence(self, sample: Sample) -> Array:
        return self._placed(sample, sample.values)[1] * sample.shares[:, None]

    def equations(self, sample: Sample) -> Equations:
        """Ranks depend on all rows, so the equation is that of the linearised statistic."""
        estimate = self.value(sample)

        def function(values: Array, parameters: Array) -> Array:
            return self._placed(sample, values)[1] + estimate - parameters

        return Equations(function, estimate, linear=True)

    def _placed(self, sample: Sample, rows: Array) -> tuple[Array, Array]:
        """The (1,) area, and the (m, 1) effects of some rows, from their places among the others.

        These are the components of DeLong, DeLong and Clarke-Pearson (1988, Biometrics 44).
        """
        positive = sample.shares * sample.values[:, 0]
        negative = sample.shares * (1 - sample.values[:, 0])
        if not (positive.any() and negative.any()):
            raise NoSolution(
                "The metric 'auc' is undefined: the sites are all positive or all negative. Check "
                "positive=."
            )
        area, effects = np.zeros(1), np.zeros(len(rows))
        for column, sign in [(1, 1), (2, -1)][: 1 + self.paired]:
            ranks = Ranks(sample.values[:, column], sample.shares)
            beaten, beating = (
                1 - ranks.above(negative) / negative.sum(),
                ranks.above(positive) / positive.sum(),
            )
            own, places = (
                positive @ beaten[ranks.places] / positive.sum(),
                ranks.locate(rows[:, column]),
            )
            area += sign * own
            effects += sign * rows[:, 0] * (beaten[places] - own) / positive.sum()
            effects += sign * (1 - rows[:, 0]) * (beating[places] - own) / negative.sum()
        return area, snapped(effects, 0.0, _ABSENT)[:, None]


def _confusion(sample: Sample) -> tuple[Sample, Array]:
    """The cells of the confusion matrix as weighted rows, and the cell of each site.

    The metrics need no more, so their cost at each site does not grow with the legend.
    """
    codes = sample.values - sample.values.min()
    places, keys = pd.factorize(codes @ (codes.max() + 1) ** np.arange(codes.shape[1]))
    rows = np.empty(len(keys), np.intp)
    rows[places] = np.arange(sample.n)
    return Sample(
        sample.sites, sample.values[rows], np.bincount(places, sample.weights) * 1.0
    ), places
