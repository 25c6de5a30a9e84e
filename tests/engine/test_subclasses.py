"""Statistics and methods of a user's own, in today's spelling and in that of released manuals."""

import dataclasses

import numpy as np
import pytest

import geoboot
import geoboot.statistics.base
from geoboot.methods.base import _BY_SHORT_NAME, Inference
from geoboot.methods.intervals import NormalLimits, normal_inference
from geoboot.methods.sizes import SizedMethod
from tests.catalogue import assert_same, every_method, mean, quiet, raster, survey

pytestmark = quiet


@pytest.fixture(autouse=True)
def short_names_are_forgotten():
    before = dict(_BY_SHORT_NAME)
    yield
    _BY_SHORT_NAME.clear()
    _BY_SHORT_NAME.update(before)


class Average(geoboot.statistics.base.Statistic):
    def value(self, sample):
        return sample.shares @ sample.values

    def influence(self, sample):
        return (sample.values - self.value(sample)) * sample.shares[:, None]


def test_a_statistic_offers_what_it_defines_unless_it_says_otherwise():
    class Plain(geoboot.Statistic):
        value = Average.value

    class Mixin:
        influence = Average.influence

    class Mixed(Mixin, Plain):
        pass

    class Withdrawn(Average):
        offers = ()

    class Heir(Withdrawn):
        pass

    assert Average.offers == Mixed.offers == {"influence"}
    assert Plain.offers == Withdrawn.offers == Heir.offers == set()
    with pytest.raises(geoboot.GeobootError, match="no influence values.*method='auto'"):
        survey().spboot.estimate(Heir(), "z", method="wild")


@pytest.mark.parametrize("method", ["auto", "block", "subsample", "wild"])
def test_a_statistics_own_attributes_mean_nothing_to_geoboot(method):
    class Cluttered(Average):
        levels, kind, methods, takes_weights, undefined = [0.1], "pearson", ["mine"], False, 3

    data, options = survey(), {"method": method, "rng": 0, "n_resamples": 39}
    options["weights"] = np.linspace(1, 2, len(data))
    plain, other = (data.spboot.estimate(each(), "z", **options) for each in (Average, Cluttered))
    assert_same(other, plain)
    assert other.warnings == plain.warnings


@dataclasses.dataclass(frozen=True)
class Independent(geoboot.Method):
    required_offers = ("influence",)

    def infer(self, sample, statistic, run):
        influence = statistic.influence(sample)
        return normal_inference(self, statistic.value(sample), influence.T @ influence, ("Mine.",))


def test_a_method_works_on_zones_and_refuses_what_it_cannot_take():
    data = survey().assign(zone=["a", "b"] * 60)
    result = mean(data, method=Independent(), by="zone")
    expected = data.groupby("zone")["z"].std(ddof=0) / np.sqrt(60)
    np.testing.assert_allclose(result.standard_error, expected)
    assert result.diagnostics[["code", "zone"]].values.tolist() == [
        ["custom", "a"],
        ["custom", "b"],
    ]
    with pytest.raises(geoboot.GeobootError, match="Independent cannot.*no influence values"):
        data.spboot.estimate(lambda rows: rows["z"].median(), method=Independent())


def test_a_methods_own_fields_mean_nothing_to_geoboot():
    @dataclasses.dataclass(frozen=True)
    class Cluttered(Independent):
        interval: str = "mine"
        model: str = "mine"
        size: str = "mine"
        resolution: float = 1.0

    assert mean(survey().assign(z=1.5), method=Cluttered()).bootstrap_distribution is None
    assert_same(mean(raster(), method=Cluttered()), mean(raster(), method=Independent()))


def test_the_released_recipe_for_a_method():
    @dataclasses.dataclass(frozen=True)
    class Released(geoboot.methods.base.Method):
        _key = "released"

        def _infer(self, sample, statistic, run):
            estimate, variance = statistic.value(sample), np.eye(1) * 4
            limits = NormalLimits(estimate, variance)
            return Inference(estimate, np.array([2.0]), variance, limits, self, warnings=("Mine.",))

        def _objection(self, sample, statistic):
            return "it is too large" if sample.n > 150 else None

    with pytest.warns(geoboot.GeobootWarning, match="Mine."):
        result = mean(survey(), method="released")
    assert result.confidence_interval.high - result.estimate == pytest.approx(2 * 1.959964)
    with pytest.raises(geoboot.GeobootError, match="Released cannot be used here: it is too large"):
        mean(survey(200), method=Released())


def test_the_released_recipe_for_a_method_with_a_size():
    @dataclasses.dataclass(frozen=True)
    class Sized(SizedMethod):
        size: str = "auto"
        _key = "sized"

        def _variance(self, sites, influence, lengths):
            return geoboot.BlockBootstrap()._variance(sites, influence, lengths)

        def _largest(self, sites):
            return geoboot.BlockBootstrap()._largest(sites)

        def _infer(self, sample, statistic, run):
            lengths, warnings = self._lengths(sample, statistic, run)
            variance = self._variance(sample.sites, statistic.influence(sample), lengths)
            return normal_inference(self, statistic.value(sample), np.diag(variance), warnings)

    grid = raster(30, 30)
    assert grid.spboot.block_size(method="sized").size == grid.spboot.block_size().size
    expected = mean(grid, method="block").standard_error
    assert mean(grid, method=Sized()).standard_error == pytest.approx(expected)


@every_method
def test_the_released_spelling_overrides_and_calls_a_built_in_method(method):
    class Noted(_BY_SHORT_NAME[method]):
        def _infer(self, sample, statistic, run):
            inference = super()._infer(sample, statistic, run)
            return dataclasses.replace(inference, warnings=(*inference.warnings, "Noted."))

    result = mean(survey(), method=Noted())
    assert_same(result, mean(survey(), method=method))
    assert "Noted." in result.warnings


def test_a_named_method_with_a_required_field_spoils_no_error_message():
    @dataclasses.dataclass(frozen=True)
    class Needy(Independent):
        short_name = "needy"
        radius: float

    with pytest.raises(geoboot.GeobootError, match="Use method='auto'"):
        survey().spboot.estimate(lambda rows: rows["z"].median(), method="wild")
