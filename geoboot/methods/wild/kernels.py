"""The correlation of two multipliers, as a function of their lag in units of the size."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np

from geoboot.core.arrays import Array

KERNELS = ("trapezoid", "bartlett", "parzen", "wendland", "quadratic_spectral")

#: Each product kernel is a trapezoid convolved with itself. These are the lengths of its ramps.
_RAMPS = {"trapezoid": 0.43, "bartlett": 0.0, "parzen": 0.5}


@dataclass(frozen=True)
class Kernel:
    """A positive definite function in 1 to 3 dimensions that is 1 at lag 0.

    All but the quadratic-spectral kernel are 0 from lag 1 on.

    Attributes
    ----------
    power
        2 for the correlation of the squares of a Gaussian field (Shao 2010, Example 4.1).
    """

    name: str
    power: int = 1

    @property
    def radial(self) -> bool:
        """The kernel depends on distance alone. Otherwise it is a product over the axes."""
        return self.name == "wendland"

    @property
    def compact(self) -> bool:
        return self.name != "quadratic_spectral"

    @property
    def reach(self) -> float:
        """The lag beyond which the kernel is 0, or under 0.004."""
        return 1.0 if self.compact else 8.0

    @property
    def order(self) -> int:
        """Near zero, one minus the kernel grows as the lag to this power."""
        return 1 if self.name == "bartlett" else 2

    @property
    def curvature(self) -> float:
        """Near zero, one minus the kernel is this times the lag to the power ``order``."""
        return float((1 - self.profile(np.array([1e-4]))[0]) / 1e-4**self.order)

    def square_integral(self, ndim: int) -> float:
        """The integral of the squared kernel, which sets the noise of the variance."""
        lags = (np.arange(1000) + 0.5) / 1000 * self.reach
        squares = self.profile(lags) ** 2
        if self.radial:
            return float(
                (2, 2 * np.pi, 4 * np.pi)[ndim - 1] * np.mean(squares * lags ** (ndim - 1))
            )
        return float((2 * self.reach * squares.mean()) ** ndim)

    def __call__(self, lags: Iterable[Array]) -> Array:
        """The kernel at lags given as one array an axis. The arrays are broadcast."""
        if self.radial:
            return self.profile(np.sqrt(sum(lag * lag for lag in lags)))
        return reduce(np.multiply, (self.profile(np.abs(lag)) for lag in lags))

    def between(self, first: Array, second: Array) -> Array:
        """(m, n): the kernel for each pair from (m, d) and (n, d) positions."""
        return self(np.subtract.outer(*axis) for axis in zip(first.T, second.T, strict=True))

    def profile(self, lag: Array) -> Array:
        """The kernel along one axis, at lags of at least zero."""
        value = np.maximum(1 - lag, 0)
        if self.radial:
            value = np.square(np.square(value)) * (4 * lag + 1)
        elif not self.compact:
            # Andrews (1991). Near zero its two terms cancel, so the series takes over.
            turn = 1.2 * np.pi * lag
            far = np.maximum(turn, 0.01)
            value = 3 * (np.sin(far) / far - np.cos(far)) / (far * far)
            value = np.where(turn < 0.01, 1 - turn * turn / 10, value)
        elif ramp := _RAMPS[self.name]:
            # The self-convolution of a trapezoid is a cubic spline with these knots.
            knots = ((1 - ramp, -2), (ramp, -2), (1 - 2 * ramp, 1))
            value *= value * value
            for knot, weight in knots:
                rest = np.maximum(knot - lag, 0)
                value += weight * rest * rest * rest
            value /= 1 + sum(weight * knot**3 for knot, weight in knots)
        return value if self.power == 1 else value * value

    def window(self, offsets: Sequence[Array]) -> Array:
        """Weights, within 1/2 of the centre, that average white noise to a field of this kernel.

        ``power`` is ignored, and so is the scale of the weights.
        """
        if self.radial:
            distance = np.sqrt(sum(offset * offset for offset in offsets))
            return np.interp(distance, *_radial_window(len(offsets)))
        ramp = _RAMPS[self.name]
        sides = (
            np.clip((0.5 - np.abs(offset)) / ramp, 0, 1) if ramp else np.ones_like(offset)
            for offset in offsets
        )
        return reduce(np.multiply, sides)


@cache
def _radial_window(ndim: int) -> tuple[Array, Array]:
    """Distances and weights: Wendland's kernel has no convolution root in closed form."""
    lags = np.fft.fftfreq(64, 1 / 2)
    spectrum = np.fft.rfftn(Kernel("wendland")(np.ix_(*[lags] * ndim))).real
    root = np.fft.irfftn(np.sqrt(np.maximum(spectrum, 0)))
    return lags[:32], root[(0,) * (ndim - 1)][:32]
