"""A size chosen from the data, with the curve of the standard error against the size."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geoboot.core.units import Units
from geoboot.methods.sizes import Curve
from geoboot.methods.sizes.choice import is_size
from geoboot.plotting.sizes import draw_sizes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class BlockSize:
    """What ``block_size`` returns.

    Attributes
    ----------
    size : float or tuple
        In the coordinates' own units (metres for longitude and latitude): a number, or one for
        each axis if they differ.
    rule : str
        The rule that chose it.
    method : Method
        The method with that size, to pass as ``method=``.

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> chosen = soil.spboot.block_size("om", region=floodplain)
    >>> chosen.method.size == chosen.size
    True
    """

    size: float | tuple[float, ...]
    rule: str
    method: Any
    _column: Hashable
    _units: Units
    _ordinary_error: float
    _trace: Callable[[], Curve]

    @cached_property
    def curve(self) -> pd.DataFrame:
        """The ``standard_error`` of the mean at each ``size`` that the region allows.

        ``chosen`` marks the row of the choice. Where the axes differ, ``size`` is the longest
        side, in the units of the first axis.
        """
        curve, units = self._trace(), self._units
        return pd.DataFrame(
            {
                "size": curve.sizes.max(axis=1) / units.axes[0].stretch,
                "standard_error": np.sqrt(curve.variances[:, 0]),
                "chosen": is_size(curve.sizes, units.lengths(self.size)),
            }
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The standard error against the size, with the choice marked.

        A curve that levels off shows that the size spans the dependence. One that is still rising
        at its end shows a trend, or a region too small for the dependence.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The Axes to draw on. By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes that were drawn on.
        """
        size, errors, chosen = (self.curve[name].to_numpy() for name in self.curve)
        title = f"{type(self.method).__name__}, rule {self.rule!r}"
        labels = title, f"size{self._unit}", f"standard error of the mean{self._of}"
        return draw_sizes(ax, size, errors, chosen, self._ordinary_error, labels)

    @property
    def _unit(self) -> str:
        axis = self._units.axes[0]
        metres = {1.0: " (m)", 1000.0: " (km)"}.get(axis.metres or 0, "")
        return " (days)" if axis.days == 1 else metres

    @property
    def _of(self) -> str:
        return "" if self._column is None else f" of {self._column}"

    def __repr__(self) -> str:
        size = " x ".join(f"{side:.5g}" for side in np.ravel(self.size))
        table = self.curve.assign(chosen=np.where(self.curve["chosen"], "<-", ""))
        return (
            f"{type(self.method).__name__} size {size}{self._unit} for the mean{self._of}, by rule "
            f"{self.rule!r}\n{table.to_string(index=False, float_format='{:.5g}'.format)}"
        )
