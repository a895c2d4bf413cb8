"""Source estimates whose methods read their values as p-values.

MNE takes the largest value for the peak, colours large values, and fills gaps with 0.
Each of those is wrong for a p-value.
"""

from collections.abc import Callable
from importlib.util import find_spec
from inspect import signature
from typing import Any

import mne
import numpy as np

from .._prepare.sources import Estimate
from .._types import Array
from ._brain import color_options, plot_map
from ._levels import DEFAULT_ALPHA

# Over a whole source space, most corrected p-values lie above this.
_USUAL_P = 0.9
# Each mixin goes before one of MNE's estimates, whose common base class is private.
_Mixin: Any = object


def _by_name(method: Callable[..., Any], args: Any, kwargs: Any) -> dict[str, Any]:
    return dict(signature(method).bind_partial(*args, **kwargs).arguments)


class _NegLog10(_Mixin):
    def plot(self, *args: Any, **kwargs: Any) -> Any:
        """Plot as MNE does, with colours that start at p = 0.05 unless given."""
        options = _by_name(plot := super().plot, args, kwargs)
        if "clim" not in options:
            options = color_options(DEFAULT_ALPHA) | options
            if "smoothing_steps" in signature(plot).parameters:
                options.setdefault("smoothing_steps", "nearest")
        return plot(**options)


class NegLog10SourceEstimate(_NegLog10, mne.SourceEstimate):
    """Minus the decimal logarithm of p-values on the cortex."""


class NegLog10VolSourceEstimate(_NegLog10, mne.VolSourceEstimate):
    """Minus the decimal logarithm of p-values in a volume."""


class NegLog10MixedSourceEstimate(_NegLog10, mne.MixedSourceEstimate):
    """Minus the decimal logarithm of p-values on the cortex and in volumes."""


class _PValues(_Mixin):
    """Users put masks and logarithms into a copy, which is then read as MNE does."""

    _as_neg_log10: type
    _first_values: Array = np.empty(0)
    _method = ""

    def get_peak(self, *args: Any, **kwargs: Any) -> Any:
        """Return the vertex and the time of the smallest p-value."""
        if not self._holds_pvalues():
            return super().get_peak(*args, **kwargs)
        return self._neg_log10().get_peak(*args, **kwargs)

    def plot(self, *args: Any, **kwargs: Any) -> Any:
        """Show what passes p <= 0.05; with ``clim``, the values as they are."""
        options = _by_name(plot := super().plot, args, kwargs)
        if "clim" in options or not self._holds_pvalues():
            return plot(**options)
        stc = self._neg_log10(DEFAULT_ALPHA)
        can_draw = options.get("backend") != "matplotlib" and find_spec("pyvista")
        if not (can_draw or isinstance(stc, mne.VolSourceEstimate)):
            return stc.plot(**options)
        return plot_map(stc, DEFAULT_ALPHA, self._method, options)

    def _holds_pvalues(self) -> bool:
        data = self.data
        if not (data.size and data.min() > 0 and data.max() < 1 + 1e-9):
            return False
        # A part of a map, such as a label's, can have small p-values throughout.
        return bool(
            np.median(data) > _USUAL_P or np.isin(data, self._first_values).all()
        )

    def _neg_log10(self, alpha: float = np.inf) -> Any:
        data = np.where(self.data <= alpha, np.abs(np.log10(self.data)), 0)
        times = self.tmin, self.tstep
        return self._as_neg_log10(data, self.vertices, *times, self.subject)

    def _part(self, kind: type, stc: Any) -> Any:
        """Return some of the sources, which MNE has picked, as p-values too."""
        part = kind(stc.data, stc.vertices, stc.tmin, stc.tstep, stc.subject)
        part._first_values, part._method = self._first_values, self._method
        return part


class PValueSourceEstimate(_PValues, mne.SourceEstimate):
    """Corrected p-values on the cortex."""

    _as_neg_log10 = NegLog10SourceEstimate

    def in_label(self, *args: Any, **kwargs: Any) -> Any:
        """Keep the p-values inside a label."""
        return self._part(type(self), super().in_label(*args, **kwargs))

    def expand(self, vertices: list[Array]) -> Any:
        """Add vertices in place, each with a p-value of 1."""
        had_pvalues = self._holds_pvalues()
        super().expand(vertices)
        self.data[self.data == 0] = had_pvalues
        return self

    def center_of_mass(self, *args: Any, **kwargs: Any) -> Any:
        """Return the centre of what passes p <= 0.05, weighted by -log10 p."""
        if not self._holds_pvalues():
            return super().center_of_mass(*args, **kwargs)
        return self._neg_log10(DEFAULT_ALPHA).center_of_mass(*args, **kwargs)


class PValueVolSourceEstimate(_PValues, mne.VolSourceEstimate):
    """Corrected p-values in a volume."""

    _as_neg_log10 = NegLog10VolSourceEstimate

    def in_label(self, *args: Any, **kwargs: Any) -> Any:
        """Keep the p-values inside a label."""
        return self._part(type(self), super().in_label(*args, **kwargs))

    def as_volume(self, *args: Any, **kwargs: Any) -> Any:
        """Return an image that is 1 outside the sources; it interpolates log p."""
        if not self._holds_pvalues():
            return super().as_volume(*args, **kwargs)
        image = self._neg_log10().as_volume(*args, **kwargs)
        return type(image)(10 ** -image.get_fdata(), image.affine, image.header)

    def plot_3d(self, *args: Any, **kwargs: Any) -> Any:
        """Render what passes p <= 0.05; with ``clim``, the values as they are."""
        options = _by_name(plot := super().plot_3d, args, kwargs)
        if "clim" in options or not self._holds_pvalues():
            return plot(**options)
        stc = self._neg_log10(DEFAULT_ALPHA)
        return stc.plot_3d(**color_options(DEFAULT_ALPHA) | options)


class PValueMixedSourceEstimate(_PValues, mne.MixedSourceEstimate):
    """Corrected p-values on the cortex and in volumes."""

    _as_neg_log10 = NegLog10MixedSourceEstimate

    def surface(self) -> Any:
        """Return the p-values on the cortex."""
        return self._part(PValueSourceEstimate, super().surface())

    def volume(self) -> Any:
        """Return the p-values in the volumes."""
        return self._part(PValueVolSourceEstimate, super().volume())


_BY_KIND: dict[str, Any] = {
    "surface": PValueSourceEstimate,
    "mixed": PValueMixedSourceEstimate,
    "volume": PValueVolSourceEstimate,
    "discrete": PValueVolSourceEstimate,
}


def pvalue_estimate(kind: str, log_p: Array, method: str, *layout: Any) -> Estimate:
    """Wrap a map; ``layout`` has MNE's ``vertices``, times and ``subject``."""
    # No p-value underflows, so that a 0 always shows that the data are something else.
    stc = _BY_KIND[kind](np.exp(log_p).clip(np.finfo(float).tiny), *layout)
    stc._first_values, stc._method = np.append(stc.data[stc.data < 1], 1), method
    return stc


def neg_log10_estimate(kind: str, values: Array, *layout: Any) -> Estimate:
    """Wrap a map of -log10 p, in the same way."""
    return _BY_KIND[kind]._as_neg_log10(values, *layout)
