"""The default method: an interval averaged over working models of the dependence.

``frame`` groups the sites in cells and finds the smoothest patterns over them. ``models`` weighs
the working covariances of ``kernels`` and ``prior`` by how strong those patterns are in the data.
``linear`` runs these steps on influence values, which ``halves`` supplies for plain callables and
``quantiles`` for quantiles. ``limits`` turns the resulting ``errors`` into intervals and tests.
"""

from geoboot.methods.calibrated.method import Calibrated

__all__ = ["Calibrated"]
