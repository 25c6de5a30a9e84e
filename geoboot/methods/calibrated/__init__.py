"""The default method: an interval averaged over working models of the dependence.

Read ``method.py`` first: it calls the steps in order. ``docs/methods/derivation.md`` derives them.
"""

from geoboot.methods.calibrated.method import Calibrated

__all__ = ["Calibrated"]
