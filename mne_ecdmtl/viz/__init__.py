"""Figures and reports that need no display."""

from ._comparison import plot_comparison
from ._diagnostics import plot_diagnostics
from ._people import plot_people
from ._report import add_to_report
from ._spectra import plot_spectra
from ._time_course import plot_time_course
from ._tracks import plot_tracks

__all__ = [
    "add_to_report",
    "plot_comparison",
    "plot_diagnostics",
    "plot_people",
    "plot_spectra",
    "plot_time_course",
    "plot_tracks",
]
