"""Sphinx settings."""

import warnings

import sphinx_autosummary_accessors
from sphinx_gallery.sorting import ExplicitOrder

import geoboot

project = "geoboot"
author = "The geoboot developers"
release = geoboot.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_autosummary_accessors",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates", sphinx_autosummary_accessors.templates_path]
exclude_patterns = ["_build", "_templates"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
napoleon_use_ivar = True
html_theme = "furo"
html_title = "geoboot"
html_static_path = ["_static"]
html_css_files = ["results.css"]

# A warning in the gallery's output needs no path of the machine that built it.
warnings.formatwarning = lambda message, category, *_: f"{category.__name__}: {message}\n"

#: The scripts of the gallery, in order.
JOBS = [
    "flood_plain.py",
    "land_cover.py",
    "warming_map.py",
    "state_panel.py",
    "species_model.py",
    "raster_change.py",
    "own_pipeline.py",
]
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "backreferences_dir": "generated/backreferences",
    "minigallery_sort_order": None,
    "filename_pattern": "",
    "ignore_pattern": rf"^(?!.*({'|'.join(JOBS)})$)",
    "within_subsection_order": ExplicitOrder(JOBS),
    "download_all_examples": False,
    "abort_on_example_error": True,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
}
