"""Sphinx configuration."""

import warnings
from pathlib import Path

import mne
from sphinx.util import logging

import mne_sep

project = "mne_sep"
copyright = "2026, the mne_sep contributors"  # noqa: A001
release = mne_sep.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates", "sg_execution_times.rst"]
autodoc_typehints = "none"
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False
# All but: extended summary, examples, see also, and text on a docstring's first line.
numpydoc_validation_checks = {"all", "ES01", "EX01", "SA01", "GL01", "GL02", "GL03"}
# Results are made by the package, so their fields are listed as attributes.
_results = "Alarm Analysis CoherenceIndex Comparison Detection DrivingBand HeadModel Localization"
_results += " Examination HFO ORDSpectrum Peak Peaks SingleTrials SpatialFilter Study Trend Truth"
_results += " Conditions Contrast Difference Group Recovery Slope AlarmCurves Mark MonitorBaseline"
_results += " Calibration Separation SteadyState Agreement Patients"
numpydoc_validation_exclude = {rf"\.{name}$" for name in _results.split()}
numpydoc_validation_exclude |= {r"\.(get|items|keys|values)$", r"\.__\w+__$"}


def _tutorials_to_run() -> str:
    """Run all tutorials, or without the real recordings only those that simulate their data."""
    datasets = mne_sep.datasets
    mne.set_log_level("warning")
    try:
        for name in (name for name in datasets.__all__ if name.startswith("load_")):
            getattr(datasets, name)()
        for person in range(8):
            datasets.load_resting_eeg(person)
    except OSError as error:
        logging.getLogger(__name__).info("Tutorials on real data get no output. %s", error)
        paths = Path(__file__).parents[1].glob("tutorials/*.py")
        return "|".join(one.name for one in paths if "datasets" not in one.read_text("utf-8"))
    return r"/\d+_"


sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "auto_tutorials",
    "filename_pattern": _tutorials_to_run(),
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
    "abort_on_example_error": True,
}
warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")

html_theme = "pydata_sphinx_theme"
html_title = "mne_sep"
html_static_path = ["_static"]
html_css_files = ["style.css"]
html_show_sourcelink = False
html_sidebars = {name: [] for name in ("index", "install", "results", "glossary")}
html_theme_options = {
    "header_links_before_dropdown": 8,
    # Only pages at the top level get a table of contents. The others' code needs the width.
    "secondary_sidebar_items": {"*": ["page-toc"]},
}
