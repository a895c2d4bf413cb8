"""Build with: sphinx-build -W doc doc/_build/html."""

import os
import re
import sys
from importlib.metadata import version as installed_version
from pathlib import Path

import mne

_HERE = Path(__file__).parent
sys.path.insert(0, str(_HERE / "_ext"))
# MNE's own compilation takes longer than it saves on the examples' forward models.
os.environ.setdefault("MNE_USE_NUMBA", "false")

project = "mne-ecdmtl"
author = copyright = "The mne-ecdmtl developers"
release = installed_version(project)

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "benchmark_tables",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
autodoc_typehints = "none"
numpydoc_show_class_members = False

_PROSE = ("guide", "method", "validation", "performance", "architecture")
html_theme = "pydata_sphinx_theme"
html_title = project
html_static_path = ["_static"]
html_css_files = ["style.css"]
html_show_sourcelink = False
html_theme_options = {
    "header_links_before_dropdown": 7,
    "navbar_align": "left",
    # The examples' tables and figures need the width.
    "secondary_sidebar_items": {
        page: ["page-toc"] for page in (*_PROSE, "api", "generated/*")
    },
}
html_sidebars = {page: [] for page in _PROSE}


def _examples_to_run() -> str:
    """Match all examples, or without MNE's sample data those that do not need it."""
    sample = mne.datasets.sample.data_path(download=False, update_path=False)
    has_sample = (sample / "MEG" / "sample" / "sample_audvis-ave.fif").is_file()
    return "|".join(
        re.escape(path.name)
        for path in sorted((_HERE.parent / "examples").glob("*.py"))
        if has_sample or "mne.datasets.sample" not in path.read_text(encoding="utf-8")
    )


sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "filename_pattern": _examples_to_run(),
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "image_srcset": ["1.5x"],
    "remove_config_comments": True,
    "write_computation_times": False,
}
