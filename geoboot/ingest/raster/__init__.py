"""Reading xarray objects: their dimensions, metadata, cells and chunks."""
