import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import geoboot
from tests.methods.likelihood.direct import RING, field_frame

DATA = field_frame()
OPTIONS = {"region": RING, "method": geoboot.EmpiricalLikelihood(3, 1), "confidence_level": 0.9}


def test_profile_crosses_the_threshold_at_the_ends_of_the_interval():
    result = DATA.spboot.var("a", **OPTIONS)
    ax = result.plot(ax=Figure().subplots())
    crossings = np.interp(tuple(result.confidence_interval), *ax.lines[0].get_data())
    assert crossings == pytest.approx([stats.chi2.ppf(0.9, 1)] * 2, rel=0.01)


@pytest.mark.filterwarnings("ignore::geoboot.GeobootWarning")
def test_an_unbounded_interval_is_labelled():
    result = DATA.assign(b=DATA.b - DATA.b.mean() + 0.05).spboot.ratio("y", "b", **OPTIONS)
    ax = result.plot(ax=Figure().subplots())
    assert "90% interval (unbounded)" in ax.get_legend_handles_labels()[1]
    assert np.isfinite(ax.get_xlim()).all()
