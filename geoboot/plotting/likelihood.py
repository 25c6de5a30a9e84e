"""The profile of an empirical likelihood."""

from typing import TYPE_CHECKING

import numpy as np

from geoboot.methods.base import Limits, from_covariance
from geoboot.methods.coverage import StretchedLimits
from geoboot.methods.likelihood.limits import ProfileLimits
from geoboot.plotting.axes import MARKED, ORDINARY, OURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: An unbounded side is drawn out to this many standard errors.
_OPEN_SIDE = 8


def profile_in(limits: Limits) -> ProfileLimits | None:
    """The profile that these limits come from, if they come from one."""
    own = limits.own if isinstance(limits, StretchedLimits) else limits
    return own if isinstance(own, ProfileLimits) else None


def draw_profile(ax: "Axes", limits: Limits, which: int, label: str, level: float) -> None:
    """One parameter's profile ratio, the threshold, and the interval between their crossings."""
    own = profile_in(limits)
    assert own is not None
    estimate, error = own.fit.estimate[which], from_covariance(own.fit.covariance)[which]
    reaches = np.abs(np.array(limits.interval(level))[:, which] - estimate)
    error = error if 0 < error < np.inf else 1 / _OPEN_SIDE
    shown = np.where(np.isfinite(reaches), 1.4 * np.maximum(reaches, error), _OPEN_SIDE * error)
    steps = np.linspace(0, 1, 36)
    values = estimate + np.append(-shown[0] * steps[:0:-1], shown[1] * steps)
    ratios = np.array([limits.joint(np.array([which]), each)[0] for each in values[:, None]])
    own_level = level if own is limits else StretchedLimits.own_level(level)
    threshold = own.calibration.threshold(own_level, (which,))
    top = 2.2 * threshold if np.isfinite(threshold) else 10.0

    # An infinite ratio runs off the top rather than leaving a gap.
    ax.plot(values, np.minimum(ratios, 100 * top), color=OURS, label="profile")
    low, high = estimate + np.minimum(reaches, shown) * [-1, 1]
    kind = "interval" if np.isfinite(reaches).all() else "interval (unbounded)"
    ax.axvspan(low, high, color=OURS, alpha=0.12, linewidth=0, label=f"{100 * level:g}% {kind}")
    if np.isfinite(threshold):
        ax.axhline(threshold, color=ORDINARY, linestyle="--", label="threshold")
    ax.plot(estimate, 0, "o", color=MARKED, clip_on=False, zorder=3, label="estimate")
    ax.set(xlabel=label, ylabel="scaled \N{MINUS SIGN}2 log likelihood ratio")
    ax.set(xlim=values[[0, -1]], ylim=(0, top))
    ax.legend(loc="upper center", frameon=False)
