"""Build with: sphinx-build -W doc doc/_build/html."""

import os
import re
from importlib.metadata import version as installed_version
from pathlib import Path

import mne

_HERE = Path(__file__).parent
# MNE's own compilation takes longer than it saves on the examples' forward models.
os.environ.setdefault("MNE_USE_NUMBA", "false")

project = "mne-ecdmtl"
author = copyright = "The mne-ecdmtl developers"
release = installed_version(project)

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinxarg.ext",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates", "tables"]
templates_path = ["_templates"]
autodoc_typehints = "none"
numpydoc_show_class_members = False

_PROSE = [page.stem for page in _HERE.glob("*.rst") if page.stem != "api"]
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


_RECORDINGS = "eeglab-visual", "n170", "eegbci"


def _examples_to_run() -> str:
    """Match the examples whose recordings are there, so that nothing downloads."""
    sample = mne.datasets.sample.data_path(download=False, update_path=False)
    folders = {name: sample.parent / name for name in _RECORDINGS}
    folders["mne.datasets.sample"] = sample / "MEG" / "sample"
    missing = [name for name, folder in folders.items() if not folder.is_dir()]
    return "|".join(
        re.escape(path.name)
        for path in sorted((_HERE.parent / "examples").glob("*.py"))
        if not any(name in path.read_text(encoding="utf-8") for name in missing)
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
