"""Methods for the value over a region: weights for the sites, and the error that they leave."""

from geoboot.methods.regional.block_kriging import BlockKriging
from geoboot.methods.regional.stratified import Stratified

__all__ = ["BlockKriging", "Stratified"]
