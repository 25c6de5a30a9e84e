"""The default method: an interval averaged over working models of the dependence.

``grouping`` puts the sites in cells, and ``frame`` finds the smoothest patterns over them.
``models`` weighs the covariances of ``kernels`` and ``prior`` by how strong those patterns are.
``linear`` runs these steps on influence values, which ``halves`` supplies for plain callables and
``quantiles`` for quantiles. ``limits`` turns the resulting ``errors`` into intervals and tests.
"""

from geoboot.methods.calibrated.method import Calibrated

__all__ = ["Calibrated"]
