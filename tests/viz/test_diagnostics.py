"""The panels of the diagnostics hold the result's numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from painted import computed, painted, words

from mne_ecdmtl import viz


def test_diagnostics_show_what_the_noise_model_missed(head):
    facts = computed(head)[1].diagnostics
    white = np.random.default_rng(0).standard_normal((5000, 5))
    # A moving average of two has a correlation of 1/2 at lag 1, and none beyond.
    residuals = [(white[:, 1:] + white[:, :-1]) / np.sqrt(2)]
    figure = viz.plot_diagnostics(
        painted(head, diagnostics=facts | {"residuals": residuals})
    )
    assert_allclose(figure.axes[1].lines[0].get_ydata(), [0.5, 0, 0], atol=0.05)
    counts = [bar.get_height() for bar in figure.axes[3].patches]
    assert sum(counts) == facts["settings"]["n_clusters"]


@pytest.mark.parametrize(
    ("n_components", "remark"), [(0, "all zero"), (1, "No window has two")]
)
def test_diagnostics_of_next_to_nothing(head, n_components, remark):
    residuals = {"residuals": [np.ones((204, n_components))] * 3}
    result = painted(head, diagnostics=computed(head)[1].diagnostics | residuals)
    assert remark in words(viz.plot_diagnostics(result))


def test_the_fit_of_each_window_is_drawn(head):
    fit = {
        "misfit": np.array([1, 7, 2.0]),
        "explained_variance": np.array([0, 0.4, 0.9]),
    }
    result = painted(head, diagnostics=computed(head)[1].diagnostics | fit)
    axes = {ax.get_title(): ax for ax in viz.plot_diagnostics(result).axes}
    assert_allclose(axes["Misfit"].lines[0].get_ydata(), [1, 7, 2])
    assert_allclose(axes["Goodness of fit"].lines[0].get_ydata(), [0, 40, 90])


def test_with_no_covariance_no_noise_level_is_predicted(head):
    facts = computed(head)[1].diagnostics
    assert "Noise level" in words(viz.plot_diagnostics(painted(head)))
    facts = facts | {"settings": facts["settings"] | {"covariance": "none"}}
    assert "Noise level" not in words(
        viz.plot_diagnostics(painted(head, diagnostics=facts))
    )
