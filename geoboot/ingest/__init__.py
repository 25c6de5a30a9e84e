"""From GeoPandas and xarray objects to samples."""
