"""The default path from a response to corrected p-values, as in doc/method.rst.

1. ``noise``: whiten each window, and reduce it to a few DCT coefficients.
2. ``ensemble``: cluster the sources several times. The caller has done that.

Each window then takes the next steps in ``window``.

3. ``forward_error``: find the covariance of what the forward cannot fit.
4. ``likelihood`` and ``nuisance``: weigh a source, beside the background and the eyes.
5. ``models``: search for the sets of sources that fit.
6. ``pooling``: sum over those models, for each source's evidence and posterior.
7. ``location``: give each source a peak, a radius and the risks of its detections.
8. ``pvalues``: test that each exists, and correct the map.

In a population, ``people`` adds their spread to steps 7 and 8. Any ``labels`` are
tested on the same models, and ``strength`` adds a second test. The caller then takes
two more steps.

9. ``tracks``: join the windows' sources.
10. ``courses``: fit each one's time course, and find its onset.
"""

from collections.abc import Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from ..._types import Array, Diagnostics, Jobs
from .. import constants
from ..noise.inputs import Response
from ..noise.whitening import Noise
from ..parallel import one_blas_thread, start_workers
from ..strength.filters import Unmixer
from ..strength.procedure import StrengthSearch
from ..validity import (
    Goodness,
    check_whiteness,
    is_poor,
    judge_windows,
    name_others,
    name_poor_fits,
)
from .clusters import Geometry, Space
from .ensemble import Ensemble
from .labels import Hypothesis
from .location import Tolerance
from .pvalues import Maps, WindowTest, join_comparisons, join_pieces, make_maps
from .window import WindowSearch, test_window


class Outcome(NamedTuple):
    """The p-values, and the sources behind them."""

    maps: Maps
    windows: list[WindowTest]
    fits: list[Goodness]
    noise: Noise
    band: Array  # the frequencies that every window was tested between
    unexplained: Array  # marks the windows whose sources are withheld
    n_searches: int  # the clusterings on which a Lasso can have run
    unmixer: Unmixer | None  # of a population's areas, if their strength was tested

    @property
    def eyes(self) -> Array:
        """Whether the eyes moved in each window, and were removed."""
        return np.array([each.eyes for each in self.windows])

    def off_the_map(self, space: Space) -> list[Array]:
        """Return the fields, (n, rank), of the eyes and the cerebellum if active."""
        peaks = sorted({peak for each in self.windows for peak in each.unmapped})
        fields = [np.vstack(list(space.fields[peaks]))] if peaks else []
        channels = self.noise.channels
        if self.eyes.any() and channels and channels.eyes is not None:
            fields.append(channels.eyes.T)
        return fields

    def diagnostics(
        self, spans: Array, sfreq: float, nave: float | None
    ) -> Diagnostics:
        """Describe the noise and each window's fit, given each window's limits."""
        fits, noise, no_lasso = self.fits, self.noise, [0] * self.n_searches
        outside = self.maps.outside <= np.log(constants.LEVEL)
        others = name_others(self.eyes, outside, spans)
        diagnostics = Diagnostics(
            noise=noise.origin,
            n_blocks=noise.n_blocks,
            trend=noise.trend,
            band=tuple((sfreq * self.band).tolist()),
            eyes=self.eyes,
            n_components=np.array([fit.residuals.shape[1] for fit in fits]),
            support_sizes=np.array([x.support_sizes or no_lasso for x in self.windows]),
            explained_variance=np.array([fit.explained_variance for fit in fits]),
            snr=np.array([fit.snr for fit in fits]),
            misfit=np.array([fit.misfit for fit in fits]),
            residuals=[fit.residuals for fit in fits],
            warnings=name_poor_fits(self.unexplained, spans) + others,
        )
        # The noise of people has no covariance that predicts its level.
        if nave is not None:
            variances = np.array([fit.noise_variance for fit in fits])
            diagnostics["noise_level"] = np.sqrt(variances * nave)
        return diagnostics


def infer(
    ensemble: Ensemble,
    response: Response,
    tolerance: Tolerance,
    jobs: Jobs,
    labels: Sequence[Array] = (),
) -> Outcome:
    """Find, test and locate the sources of every window; a label is some sources."""
    gain, space, rank = ensemble.gain, ensemble.space, len(ensemble.space.basis)
    parts = [response.with_pieces(each, rank) for each in response.windows]
    count = sum(map(len, parts))
    hypotheses = [Hypothesis.around(each, space.geometry) for each in labels]
    with one_blas_thread():
        fields = ensemble.clusterings[0].fields
        noise = Noise(response, space.basis, space.variances, gain.group_starts, fields)
        setup = WindowSearch.about(ensemble, noise.channels, tolerance, hypotheses)
    with start_workers(setup, jobs, "Testing", count) as workers:
        tasks = ((noise.whiten(x), noise.flip(x)) for x in chain(*parts))
        tested, unmixer = list(workers.map(test_window, tasks)), None
        if response.strengths:
            second = StrengthSearch(
                ensemble.areas, response, noise, tolerance, hypotheses
            )
            tested = list(map(second.add_to, tested, chain(*parts)))
            unmixer = second.unmixer
    in_turn = iter(tested)
    windows = [join_pieces(list(islice(in_turn, len(each)))) for each in parts]
    maps = make_maps(windows, space.geometry)
    found = [{x.location.peak: x.log_p for x in each.found} for each in windows]
    fits = judge_windows(gain, response, found)
    if response.channels:
        check_whiteness(fits)
    unexplained = _unexplained(fits, windows, maps, response)
    if unexplained.any():
        for index in np.flatnonzero(unexplained):
            windows[index] = windows[index].without_places()
        placed = make_maps(windows, space.geometry)
        maps = placed._replace(windows=maps.windows, windows_alone=maps.windows_alone)
    reach = min(response.bands[-1].reach(x[-1].stop - x[-1].start, rank) for x in parts)
    band = np.array([response.bands[0].low, reach])
    n_searches = min(len(ensemble.clusterings), constants.N_SEARCHES)
    return Outcome(maps, windows, fits, noise, band, unexplained, n_searches, unmixer)


def join_outcomes(outcomes: Sequence[Outcome], geometry: Geometry) -> Outcome:
    """Share the level among some comparisons. The first lends its diagnostics."""
    first, *others = outcomes
    if not others:
        return first
    by_window = zip(*(each.windows for each in outcomes), strict=True)
    windows = list(map(join_comparisons, by_window))
    unexplained = np.any([each.unexplained for each in outcomes], axis=0)
    maps = make_maps(windows, geometry)
    return first._replace(maps=maps, windows=windows, unexplained=unexplained)


def _unexplained(
    fits: list[Goodness], windows: list[WindowTest], maps: Maps, response: Response
) -> Array:
    """Mark the poor fits, unless a term of the model stands for what they leave."""
    modelled = [each.eyes or each.is_rough for each in windows]
    modelled |= maps.outside <= np.log(constants.LEVEL)
    checked = response.channels is not None and response.movement is None
    return np.asarray(np.array([*map(is_poor, fits)]) & ~modelled & checked)
