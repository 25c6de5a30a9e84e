"""Unreasonable requests are refused, in a process whose memory and processor time are capped."""

import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import resource
import dask.array as da, numpy as np, xarray as xr
import geoboot
from tests.catalogue import at

xy = np.random.default_rng(0).uniform(0, 4e6, (20_000, 2))
continent = at(xy, 5070, z=np.sin(xy[:, 0]), key=[f"site {x}" for x in xy[:, 0]])
huge = xr.DataArray(da.zeros((2**16, 2**16), dtype="f4", chunks=2**13), dims=("y", "x"), name="z")
huge = huge + da.arange(2**16, dtype="f4") % 7
model = geoboot.Covariance("exponential", partial_sill=1, range=3)
requests = [
    lambda: continent.spboot.mean("z", method=geoboot.BlockBootstrap("1 mm")),
    lambda: continent.spboot.mean("z", method=geoboot.BlockBootstrap("100 km", step="1 mm")),
    lambda: continent.spboot.mean("z", method=geoboot.Subsampling("1 mm")),
    lambda: continent.spboot.mean("z", method=geoboot.EmpiricalLikelihood("1 mm")),
    lambda: continent.spboot.blocks("1 mm"),
    lambda: continent.spboot.mean("z", method="block", n_resamples=1e12),
    lambda: continent.spboot.regress("z ~ key"),
    lambda: huge.spboot.quantile(0.5),
    lambda: huge.spboot.mean(method="likelihood"),
    lambda: huge.spboot.mean(method=geoboot.BlockBootstrap(2)),
    lambda: huge.spboot.variogram(),
    lambda: geoboot.simulate((10**5, 10**5), model),
]
resource.setrlimit(resource.RLIMIT_DATA, (3 * 2**30, 3 * 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
for request in requests:
    try:
        request()
    except geoboot.GeobootError as error:
        print("refused:", error)
    else:
        print("accepted")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")
def test_refusals_come_before_the_work():
    root = Path(__file__).parents[2]
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, cwd=root)
    assert done.returncode == 0, done.stderr
    assert [line[:8] for line in done.stdout.splitlines()] == ["refused:"] * 12, done.stdout
