"""The block sums of a statistic's equations, as functions of its parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geoboot.core.arrays import Array
from geoboot.statistics.base import Additive

#: (r, N) sums over the blocks, weights included, from (n, r) terms at the sites.
Summer = Callable[[Array], Array]
#: The derivative of the sums in each of m coordinates, contracted in the two ways that Newton's
#: method needs: with a multiplier (r,) to (m, N), and with block weights (N,) to (m, r).
Slopes = tuple[Array, Array]


@dataclass(frozen=True, eq=False)
class Scaling:
    """Coordinates in which a problem is well scaled.

    The parameters are ``origin + basis @ point``, and the equations are mixed by ``mixing``.
    """

    origin: Array
    basis: Array
    mixing: Array

    def parameters(self, point: Array) -> Array:
        return self.origin + self.basis @ point

    def within(self, inner: "Scaling") -> "Scaling":
        """The scaling that ``inner``, given in this one's coordinates, amounts to."""
        origin = self.parameters(inner.origin)
        return Scaling(origin, self.basis @ inner.basis, inner.mixing @ self.mixing)


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """Block sums at any scaled point. The first ``reported`` parameters are the statistic."""

    scaling: Scaling
    reported: int

    @property
    def flat(self) -> bool:
        """The sums and the statistic are linear in the point, so Newton's Hessian is exact."""
        return False

    @property
    def smooth(self) -> bool:
        return True

    @abstractmethod
    def sums(self, point: Array) -> Array:
        """(r, N): the sum of each equation over each block, at this point."""

    @abstractmethod
    def slopes(self, point: Array, multiplier: Array, weights: Array) -> Slopes: ...

    @abstractmethod
    def reframed(self, inner: Scaling) -> "Model":
        """The same model in the coordinates of ``inner``."""

    def shortfall(self, point: Array, index: Array, null: Array) -> tuple[Array, Array]:
        """``null`` less the statistic at ``index``, (k,), and the statistic's gradient, (k, m)."""
        basis = self.scaling.basis[index]
        return null - self.scaling.origin[index] - basis @ point, basis

    def statistic(self, point: Array) -> tuple[Array, Array]:
        """The reported parameters at this point, and their gradient."""
        gap, gradient = self.shortfall(point, np.arange(self.reported), np.zeros(self.reported))
        return -gap, gradient


@dataclass(frozen=True, eq=False)
class LinearModel(Model):
    """Sums ``constant + point @ slope``, (r, N) and (m, r, N): the sites are never revisited."""

    constant: Array
    slope: Array

    @property
    def flat(self) -> bool:
        return True

    def sums(self, point: Array) -> Array:
        return self.constant + (point @ self.slope.reshape(len(point), -1)).reshape(
            self.constant.shape
        )

    def slopes(self, point: Array, multiplier: Array, weights: Array) -> Slopes:
        return multiplier @ self.slope, self.slope @ weights

    def reframed(self, inner: Scaling) -> Model:
        slope = inner.mixing @ np.tensordot(inner.basis.T, self.slope, 1)
        constant = inner.mixing @ self.sums(inner.origin)
        return LinearModel(self.scaling.within(inner), self.reported, constant, slope)


class CarriesCode:
    """Pickles a user's lambdas and local functions by value, which plain pickle cannot."""

    def __getstate__(self) -> bytes:
        import cloudpickle

        return cloudpickle.dumps(self.__dict__)

    def __setstate__(self, state: Any) -> None:
        import pickle

        self.__dict__.update(pickle.loads(state))


@dataclass(frozen=True, eq=False)
class MeansModel(CarriesCode, Model):
    """A smooth function of means. The parameters are the means, and the equations their terms.

    The sums are ``constant - outer(shift @ point, mass)``, where ``mass`` (N,) is each block's
    total weight.
    """

    form: Additive
    constant: Array
    shift: Array
    mass: Array

    def sums(self, point: Array) -> Array:
        return self.constant - (self.shift @ point)[:, None] * self.mass

    def slopes(self, point: Array, multiplier: Array, weights: Array) -> Slopes:
        return -(multiplier @ self.shift)[:, None] * self.mass, -self.shift.T * (
            self.mass @ weights
        )

    def reframed(self, inner: Scaling) -> Model:
        return replace(
            self,
            scaling=self.scaling.within(inner),
            constant=inner.mixing @ self.sums(inner.origin),
            shift=inner.mixing @ self.shift @ inner.basis,
        )

    def shortfall(self, point: Array, index: Array, null: Array) -> tuple[Array, Array]:
        means = self.scaling.parameters(point)
        with np.errstate(all="ignore"):
            gradient = self.form.project(means, self.scaling.basis.T).T
            return null - self.form.finish(means)[index], gradient[index]


@dataclass(frozen=True, eq=False)
class SiteModel(CarriesCode, Model):
    """Any other equations: each point needs a pass over the sites.

    The scaling must make a unit step about one standard error, which sets the finite differences.
    """

    function: Callable[[Array, Array], Array]
    values: Array
    summer: Summer
    continuous: bool

    @property
    def smooth(self) -> bool:
        return self.continuous

    def sums(self, point: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.scaling.mixing @ self.summer(self._terms(point))

    def slopes(self, point: Array, multiplier: Array, weights: Array) -> Slopes:
        along, total = [], []
        for axis in np.eye(len(point)):
            # Near the edge of the equations' domain, such as a tiny variance, the step must shrink.
            for step in (1e-3 if self.continuous else 2.0) * 0.03 ** np.arange(6):
                with np.errstate(all="ignore"):
                    change = self._terms(point + step * axis) - self._terms(point - step * axis)
                    slope = self.scaling.mixing @ self.summer(change) / (2 * step)
                if np.isfinite(slope).all():
                    break
            along.append(multiplier @ slope)
            total.append(slope @ weights)
        return np.array(along), np.array(total)

    def reframed(self, inner: Scaling) -> Model:
        return replace(self, scaling=self.scaling.within(inner))

    def _terms(self, point: Array) -> Array:
        return self.function(self.values, self.scaling.parameters(point))
