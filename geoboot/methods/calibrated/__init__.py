"""The default method: an interval averaged over working models of the dependence.

``cells`` groups the sites, ``frame`` finds the smoothest patterns over the cells, ``models``
weighs working covariances by how strong those patterns are in the data, and ``mixture`` holds the
distribution of the error that results. ``linear`` runs these steps on influence values, which
``halves`` supplies for plain callables and ``quantiles`` for quantiles.
"""

from geoboot.methods.calibrated.method import Calibrated

__all__ = ["Calibrated"]
