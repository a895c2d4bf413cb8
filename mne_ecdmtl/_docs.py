"""Each shared parameter's text, written once and shown in full in every docstring."""

import re
from collections.abc import Callable
from textwrap import indent
from typing import Any, TypeVar

_Documented = TypeVar("_Documented", bound=Callable[..., Any])

_TEXT = """
evoked : mne.Evoked | mne.Epochs | list of mne.Evoked
    The response, baseline-corrected, at any sampling rate. Epochs are averaged, and
    their trials give the noise of each window. A list has one person's conditions,
    named by their comments, for ``contrast`` to weigh.
forward : mne.Forward
    The forward solution, on any source space.
noise_cov : mne.Covariance | None
    The noise covariance, at any scale. It is corrected from the trials or the
    pre-stimulus samples where it does not fit them; None takes it from them alone.
    With an average, nodewise scores need a full one.
contrast : dict | None
    For epochs or a list of averages, a weight for each condition, such as
    ``{"faces": 1, "cars": -1}``. None averages all trials.
design : pandas.DataFrame | dict | None
    For epochs, a table with a row for each, as ``epochs.metadata[["rt", "size"]]``.
    Its columns are numbers, booleans or categories. All are fitted, with an intercept,
    and ``contrast`` weighs them in place of conditions: ``{"rt": 1}`` tests the slope
    along ``rt``. It names them as ``effect`` does in :func:`apply_ecdmtl_population`.
tmin, tmax : float | None
    The span to test, in seconds; by default the whole response.
window : float | None
    The span is cut into equal windows of about this many seconds, at least one.
    None makes the span one window.
step : float | None
    If given, windows slide by this many seconds while they fit in the span.
delta : float | "auto"
    The spatial tolerance in metres, in a straight line. ``"auto"`` is 0.025 with MEG
    and 0.03 with EEG alone; on a template, 0.03 and 0.04. It is more if ``head_error``
    is larger, or the sources or clusters too coarse. Nodewise scores set their own:
    0.04, or 0.05 on a template, and at least twice the clusters' mean diameter.
head_error : float | "auto"
    How far the brain may lie from where the forward has it: a standard deviation in
    metres, along each axis. The map, every radius and ``delta="auto"`` include it.
    ``"auto"`` is 0.0035 for a person's own MRI, which covers a coregistration that is
    off by 5 mm and 2 degrees, and 0.008 for a template, such as fsaverage or a
    scaled copy of it. The errors that the forward's fields may have grow with it.
labels : list of mne.Label | None
    Regions to test too, chosen before seeing the data: of the cortex, or volumes of a
    mixed source space from :func:`mne.get_volume_labels_from_src`. Their p-values are
    in ``result.label_pvalues``. The map and the foci do not depend on them.
picks : str | array-like | slice | None
    Channels, as in MNE. Only the good MEG and EEG channels that all inputs share
    are used.
rank : None | "info" | "full" | dict
    As in MNE. None and ``"info"`` take the smaller of the header's rank and the
    covariance's, and ``"full"`` the covariance's.
loose : float | "auto" | dict
    0 holds sources to the cortical normal, give or take the folds within a cluster,
    and 1 frees them. ``"auto"`` is 0 on surfaces and 1 elsewhere. A dict gives a value
    for each kind of source space, as in MNE. With nodewise scores, above 0 means 1.
adjacency : sparse matrix, shape (n_sources, n_sources) | None
    Which sources are neighbours; by default built from ``forward["src"]``.
n_clusters : int | "auto" | None
    ``"auto"`` is 1,000, or a third of the sources if that is fewer, but at least 100.
    None tests each source on its own (d-MTLasso).
n_bootstraps : int | "auto"
    The number of clusterings. ``"auto"`` is 4, or the paper's 100 with nodewise
    scores. With 1, it sees all channels (cd-MTLasso).
subsample : float
    The share of the whitened channels that each clustering sees; at least 10, or half
    of them if that is fewer.
scores : "adaptive" | "nodewise"
    The method. ``"adaptive"`` is this package's own test. ``"nodewise"`` is the
    published procedure, ecd-MTLasso, with 100 clusterings and AR(1) noise.
score_penalty : float | "auto"
    For nodewise scores, their penalty as a fraction of its largest useful value.
    ``"auto"`` grows with the data's rank: 0.055 at 30, 0.1 at 100, and at most 0.2.
    The paper's is 0.005, which finds less.
solver : "auto" | "celer"
    Which code solves the Lasso problems: this package's, or celer, which is slower.
noise_model : "auto" | "ar1" | "white"
    For nodewise scores, the noise in time. ``"auto"`` is ``"ar1"``, as in the paper.
    ``"white"`` is its AR0, which gives false detections if the noise is not white.
gamma_min : float
    For nodewise scores, the least share of the clusterings that must detect a source.
rng : int | numpy.random.Generator | numpy.random.RandomState | None
    The seed of the clusterings.
return_result : bool
    Whether to return the whole result too.
n_jobs : int | None
    The number of cores, as in MNE. The map does not depend on it.
verbose : bool | str | int | None
    The log level, as in MNE. Progress bars show at ``"info"`` and below.
evokeds : list of mne.Evoked | list of mne.Epochs | list of list | dict
    Each person's baseline-corrected response or contrast; a dict gives them names. With
    ``contrast``, a person can have a list of averages.
    People may differ in sensors, bad channels, rank, trials and sampling rate.
forwards : mne.Forward | list of mne.Forward | dict
    One forward solution for all, or one for each person.
noise_covs : mne.Covariance | list of mne.Covariance | dict | None
    One noise covariance for all, or one for each person. For a person with None, the
    noise comes from the trials or the pre-stimulus samples.
min_people : int | None
    How many people a detection speaks for. By default a quarter of the group, rounded
    up, and at least 2.
subject_to : str | mne.SourceSpaces | None
    The FreeSurfer subject that everyone is morphed to, or a source space on it. By
    default the forwards' own subject if they have the same, and else ``"fsaverage"``,
    or the template head if anyone has that. The result lies on the forward of this
    subject that has most sources, if there is one, and else on its ico-5 surface, or
    its ``bem/*-vol-5-src.fif`` for volumes.
alpha : float
    The level: what has a corrected p-value of at most this is detected.
subjects_dir : path-like | None
    The FreeSurfer subjects directory, by default MNE's ``SUBJECTS_DIR``.
overwrite : bool
    Whether to replace an existing file.
show : bool
    Whether to show the figure, if there is a display.
"""
_PARAMETERS = {
    re.split(r"\W", entry)[0]: entry for entry in re.split(r"\n(?=\w)", _TEXT.strip())
}


def fill_doc(documented: _Documented) -> _Documented:
    """Replace each line such as ``{picks, rank}`` with those parameters' text."""

    def texts(line: re.Match[str]) -> str:
        entries = (_PARAMETERS[name] for name in line[2].split(", "))
        return indent("\n".join(entries), line[1])

    if documented.__doc__:
        pattern = r"(?m)^( *)\{([\w, ]+)\}$"
        documented.__doc__ = re.sub(pattern, texts, documented.__doc__)
    return documented
