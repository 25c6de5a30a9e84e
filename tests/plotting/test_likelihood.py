import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import geoboot
from geoboot.plotting.likelihood import draw_profile, draw_region
from tests.methods.likelihood.direct import RING, field_frame

DATA = field_frame()
OPTIONS = {"region": RING, "method": geoboot.EmpiricalLikelihood(3, 1)}


def limits_of(result):
    ((_, answer),) = result._answers
    return answer.inference.limits


def test_profile_crosses_the_threshold_at_the_ends_of_the_interval():
    result, ax = DATA.spboot.var("a", **OPTIONS), Figure().subplots()
    draw_profile(ax, limits_of(result), 0, "a", 0.9)
    crossings = np.interp(tuple(result.interval(0.9)), *ax.lines[0].get_data())
    assert crossings == pytest.approx([stats.chi2.ppf(0.9, 1)] * 2, rel=0.01)


@pytest.mark.filterwarnings("ignore::geoboot.GeobootWarning")
def test_an_unbounded_interval_is_labelled():
    result = DATA.assign(b=DATA.b - DATA.b.mean() + 0.05).spboot.ratio("y", "b", **OPTIONS)
    ax = Figure().subplots()
    draw_profile(ax, limits_of(result), 0, "ratio", 0.9)
    assert "90% interval (unbounded)" in ax.get_legend_handles_labels()[1]
    assert np.isfinite(ax.get_xlim()).all()


def test_region_is_the_results_own():
    result, ax = DATA.spboot.regress("y ~ a", **OPTIONS), Figure().subplots()
    draw_region(ax, limits_of(result), (1, 0), ("a", "Intercept"), 0.95)
    outline = result.confidence_region("a", "Intercept").exterior.coords
    np.testing.assert_allclose(ax.patches[0].get_xy(), outline)
