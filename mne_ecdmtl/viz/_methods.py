"""A result's settings, as a paragraph for a paper."""

from collections import Counter
from importlib.metadata import version
from typing import Any

import numpy as np

from .._inference.adaptive.detections import STRENGTH
from .._inference.constants import MEAN_FIELD_SHARE
from .._inference.nodewise.lasso import N_CROSS_VALIDATED
from .._prepare.columns import is_grouping
from .._prepare.cortex import is_template
from .._prepare.weights import formula
from .._wording import format_span
from ..result._levels import format_delta
from ..result._result import ECDMTLResult

CITATION = (
    "Chevalier, J.-A., Gramfort, A., Salmon, J. and Thirion, B. (2020). Statistical "
    "control for spatio-temporal MEG/EEG source imaging with desparsified multi-task "
    "Lasso. Advances in Neural Information Processing Systems 33."
)
_NOISE_MODELS = {
    "ar1": "The noise was modelled as first-order autoregressive in time.",
    "white": "The noise was modelled as white in time.",
}


_NOISE_SOURCES = {
    "covariance": "The data were whitened with the given noise covariance.",
    "covariance corrected from the baseline": (
        "The data were whitened with the given noise covariance, corrected from the "
        "pre-stimulus samples."
    ),
    "baseline": (
        "The data were whitened with a noise covariance that was estimated from the "
        "pre-stimulus samples."
    ),
    "trials": "The noise was estimated from the single trials.",
    "people": (
        "Each person's response was carried, through their own forward, to rows common "
        "to all, and whitened by the people's pre-stimulus samples, or with none by "
        "their quietest ones."
    ),
}


def methods_paragraph(result: ECDMTLResult, alpha: float) -> str:
    """Say what was done, exactly enough to do it again."""
    method = (
        f"{result.method.split()[0]}, the procedure of Chevalier et al. (2020), using"
        if _is_published(result)
        else "the adaptive test of mne-ecdmtl, which takes its outline from Chevalier "
        "et al. (2020) but is not their procedure and is not covered by their proofs. "
        "It was run with"
    )
    opening = (
        f"Sources were tested with {method} mne-ecdmtl {version('mne-ecdmtl')} and "
        f"MNE-Python {version('mne')}."
    )
    parts = [
        part(result) for part in (_model, _design, _head, _windows, _noise, _clusters)
    ]
    test = _evidence_test if result.has_foci else _cluster_test
    if result.band or result.min_people:
        test = _power_test if result.band else _group_test
    parts += [
        test(result, alpha),
        _claim(result),
        _tracks(result, alpha),
        _labels(result),
    ]
    return " ".join(filter(None, [opening, *parts]))


def _is_published(result: ECDMTLResult) -> bool:
    return bool(result.diagnostics["settings"]["scores"] == "nodewise")


def _is_ensemble(result: ECDMTLResult) -> bool:
    return bool(result.diagnostics["settings"]["n_bootstraps"] != 1)


def _model(result: ECDMTLResult) -> str:
    facts, sources = result.diagnostics, result.geometry
    loose = facts["settings"]["loose"]
    vector = facts["settings"].get("vector")
    # Only files of format 1 do not say, and their amplitudes are built already.
    if not (result.amplitudes.data.ndim == 3 if vector is None else vector):
        orientation = "of fixed orientation"
    elif result.has_foci and isinstance(loose, float) and 0 < loose < 1:
        orientation = f"of loose orientation ({loose:g})"
    elif isinstance(loose, dict):
        kinds = " and ".join(kind for kind in sorted(loose) if loose[kind])
        orientation = f"(of free orientation in {kinds} spaces only)"
    elif sources.kind == "mixed" and loose == "auto":
        orientation = "(normal to the cortex, and of free orientation elsewhere)"
    else:
        orientation = "of free orientation"
    model = (
        f"The model had {len(sources.positions)} {sources.kind} sources {orientation}"
    )
    if people := result.people:
        noun = "group" if result.min_people else "sample"
        return f"{model}, common to a {noun} of {len(people)} people."
    return (
        f"{model} and {len(facts['channels'])} channels, whitened to rank "
        f"{facts['rank']}."
    )


def _design(result: ECDMTLResult) -> str:
    if not result.has_effects or result.weights is None:
        return ""
    noun = "people" if result.people else "trials"
    columns = ["an intercept", *(_column(*each) for each in result.design.items())]
    if any(":" in name and name not in result.design for name in result.effect):
        columns += ["the interaction under test"] * (len(result.tested) > 1)
    tested = formula(result.effect) if result.tested else "the mean response"
    at_means = ", at the mean of the other columns" * (len(columns) > 2)
    if result.comparisons:
        tested = f"any of {'; '.join(result.comparisons)}"
        at_means += ", with Bonferroni's correction over these"
    return (
        f"The {len(result.weights)} {noun} were the rows of a linear model with "
        f"{'; '.join(columns)}. The effect under test was {tested}{at_means}."
    )


def _column(name: str, values: list[Any]) -> str:
    if not is_grouping(values):
        return f"{name} (mean {np.mean(values):.3g}, SD {np.std(values, ddof=1):.3g})"
    counts = (
        f"{count} with {x if isinstance(x, str) else format(x, 'g')}"
        for x, count in sorted(Counter(values).items())
    )
    return f"{name} ({', '.join(counts)})"


def _claim(result: ECDMTLResult) -> str:
    if not result.has_effects:
        return ""
    test, whose = "", "in this person"
    if result.people:
        whose = "in the population that these people were drawn from"
        test = (
            "People were the unit of the test: with the others cancelled, each source "
            "also had to stand out from sign flips of the people's residuals under the "
            "model without the effect, which allows for unequal variances. "
        )
    if STRENGTH in result.diagnostics.get("tests", ()):
        test += (
            f"That test of the mean field had {100 * MEAN_FIELD_SHARE:.0f} % of the "
            "level. The rest went to a test of strength: active areas were fitted to "
            "all people's responses, without regard to the effect or to the currents' "
            "directions, and the same flips tested each person's amplitude at each. "
        )
    return (
        f"{test}A detection indicates that, {whose}, the dipole moment of a source "
        f"within {1000 * result.delta:.0f} mm has the effect. Effect sizes are taken "
        "at the place and time of the peak, and their standard errors come from the "
        "residuals."
    )


def _head(result: ECDMTLResult) -> str:
    if result.head_error is None:
        return ""
    template = is_template(result.geometry) and not result.people
    eyes = np.count_nonzero(result.diagnostics["eyes"])
    of_fields = (
        " The error of the forward's fields was modelled as a covariance that follows "
        "the measured field."
    ) * _summed_models(result)
    of_eyes = f" Fields of the eyes were found and cancelled in {eyes} of the windows."
    return (
        f"{'The head was a template. ' * template}The brain's position relative to the "
        "sensors was taken as uncertain, with a standard deviation of "
        f"{1000 * result.head_error:.2g} mm along each axis, which the p-values and "
        f"the confidence radii include.{of_fields}{of_eyes * bool(eyes)}"
    )


def _summed_models(result: ECDMTLResult) -> bool:
    """Say no of a file of formats 1 to 7, whose test kept one model a clustering."""
    return bool(result.diagnostics.get("summed_models"))


def _clusters(result: ECDMTLResult) -> str:
    settings = result.diagnostics["settings"]
    if not _is_ensemble(result) and result.diagnostics["cluster_sizes"].max() == 1:
        return "Each source was its own cluster."
    grouped = (
        f"Sources were grouped into {settings['n_clusters']} connected clusters by "
        "Ward's method"
    )
    if _is_ensemble(result):
        seed = "" if settings["rng"] is None else f", seed {settings['rng']}"
        grouped += (
            f", {settings['n_bootstraps']} times on random subsets of the whitened "
            f"sensors (subsample {settings['subsample']:g}{seed})"
        )
    fields = " Each cluster held its three principal fields." if result.has_foci else ""
    return f"{grouped}.{fields}"


def _windows(result: ECDMTLResult) -> str:
    windows, step = result.windows, result.diagnostics["settings"]["step"]
    opening = f"The span from {format_span(windows[0, 0], windows[-1, 1])} was tested"
    if len(windows) == 1:
        return f"{opening} as one window."
    length = 1000 * (np.ptp(windows[0]) + 1 / result.sfreq)
    sliding = "" if step is None else f", in steps of {1000 * step:g} ms"
    return f"{opening} in {len(windows)} windows of {length:.3g} ms{sliding}."


def _noise(result: ECDMTLResult) -> str:
    if result.band:
        return ""
    facts = result.diagnostics
    in_space = _NOISE_SOURCES.get(str(facts.get("noise")), "")
    if facts.get("n_blocks") and not _is_published(result):
        in_space += (
            f" In {facts['n_blocks']} independent blocks, flips of their signs gave "
            "the null distribution."
        )
    if facts.get("trend"):
        in_space += " A linear trend over the trials was fitted beside the conditions."
    if facts.get("movement"):
        in_space += (
            " A movement of the head or the cap between the conditions was modelled as "
            "noise, in proportion to their shared response."
        )
    model = "auto" if result.has_foci else facts["settings"]["noise_model"]
    in_time = _NOISE_MODELS.get(model, "")
    if in_time and "band" in facts:
        count, (low, high) = facts["n_components"].max(), facts["band"]
        spacing = 1000 * (np.ptp(result.windows[0]) + 1 / result.sfreq) / count
        in_time = (
            f"Each window was resampled to {count} sample{'s' * int(count > 1)} of "
            f"{spacing:.3g} ms, covering {low:.0f} to {high:.0f} Hz. {in_time}"
        )
    elif not in_time and "n_components" in facts:
        most = facts["n_components"].max()
        in_time = f"Each window was reduced to at most {most} DCT coefficients" + (
            "."
            if result.has_foci
            else ", whose full noise covariance was estimated from the residuals."
        )
    return f"{in_space} {in_time}".strip()


def _evidence_test(result: ECDMTLResult, alpha: float) -> str:
    summed = (
        " Evidence and places were summed over models with different numbers of sources"
        f"{' and over the clusterings' * _is_ensemble(result)}. A source could be a "
        "cluster, a wide patch or a mirrored pair."
    ) * _summed_models(result)
    space = "cortex" if result.geometry.kind == "surface" else "source space"
    return (
        "In each window, a multi-task Lasso proposed sources, and this model was "
        "pruned and refitted by its evidence. Each source was tested with "
        f"desparsifying scores that cancel only the model's other sources.{summed} "
        "Each p-value of the map is the larger of two: that of a test that the source "
        f"exists, corrected over the {space} and the windows, and the chance that any "
        f"detection lies more than {1000 * result.delta:.0f} mm, in a straight line, "
        f"from a source. Maps and foci were thresholded at {alpha:g}. These steps "
        "differ from the published ones, and their error control rests on simulations "
        "rather than on proof."
    )


def _power_test(result: ECDMTLResult, alpha: float) -> str:
    assert result.band and result.weights is not None
    counts = ", ".join(f"{x.sum()} for {name}" for name, x in result.conditions.items())
    columns = "; ".join(_column(*each) for each in result.design.items())
    model = f" Its columns were an intercept; {columns}." if columns else ""
    less = ""
    if result.baseline:
        less = f", less that of its baseline from {format_span(*result.baseline)},"
    count, (fmin, fmax) = np.count_nonzero(result.diagnostics["muscles"]), result.band
    null = "permutations" if abs(result.weights.sum()) < 1e-6 else "sign flips"
    effect = "the mean" if list(result.conditions) == ["all trials"] else result.comment
    muscles = f" Changes of muscle activity were cancelled in {count} of the windows."
    return (
        f"Power from {fmin:g} to {fmax:g} Hz was estimated with Slepian tapers. Each "
        f"trial's log power{less} was a row of a linear model, whose effect under test "
        f"was {effect} (trials: {counts}).{model} Beamformers for all clusters "
        f"were scanned for a change beyond that of the whole signal, and {null} of "
        "the trials' normal scores gave the null distribution. Each change was "
        "cancelled before the next scan. The changes' fields were fitted with a "
        "multi-task Lasso, which was pruned and refitted by its evidence."
        f"{muscles * bool(count)} Each p-value of the map is the larger of two: that "
        "of the test that a source's power changes, corrected over the sources and the "
        "windows, and the chance that any detection lies more than "
        f"{1000 * result.delta:.0f} mm, in a straight line, from such a source. Maps "
        f"and foci were thresholded at {alpha:g}. These steps are not part of the "
        "published method, and their error control rests on simulations rather than "
        "on proof."
    )


def _group_test(result: ECDMTLResult, alpha: float) -> str:
    return (
        "In each person and window, a multi-task Lasso proposed sources, and this "
        "model was pruned and refitted by its evidence. Each person's evidence for a "
        "source was carried to the common source space and smoothed by a Gaussian of "
        "10 mm. People were pooled in a partial-conjunction test, corrected over the "
        "sources and the windows: a detection indicates that at least "
        f"{result.min_people} of the {len(result.people)} people have a source within "
        f"{1000 * result.delta:.0f} mm, in a straight line. Maps and foci were "
        f"thresholded at {alpha:g}. These steps are not part of the published method, "
        "and their error control rests on simulations rather than on proof."
    )


def _tracks(result: ECDMTLResult, alpha: float) -> str:
    if result.band or not result.has_tracks:
        return ""
    courses = (
        "Foci of any windows that could be one source were joined into a track. Its "
        "time course came from one spatial filter for the whole response, which "
        "cancelled the noise and the other tracks."
    )
    if result.min_people:
        courses += " The people's courses were aligned in sign and averaged."
    return (
        f"{courses} Its onset is the time by which it was shown to be active, at a "
        f"level of {alpha:g} over all tracks and samples."
    )


def _labels(result: ECDMTLResult) -> str:
    if not (count := len(result.label_names)):
        return ""
    return (
        f"{count} label{'s were' if count > 1 else ' was'} tested for a source inside "
        f"or within {1000 * result.delta:.0f} mm, with sources elsewhere cancelled, "
        "and with a correction over the labels and the windows."
    )


def _cluster_test(result: ECDMTLResult, alpha: float) -> str:
    """Describe the published test, or the adaptive one that format 1 may hold."""
    settings = result.diagnostics["settings"]
    scores = (
        "Score vectors came from nodewise Lassos, with a penalty of "
        f"{settings['score_penalty']:g} times its largest useful value."
        if settings["scores"] == "nodewise"
        else "Score vectors were mne-ecdmtl's adaptive ones, not the published "
        "nodewise ones; their error control rests on simulations rather than on proof."
    )
    combined = (
        " The clusterings' maps were combined by adaptive quantile aggregation "
        f"(gamma_min {settings['gamma_min']:g})."
        if _is_ensemble(result)
        else ""
    )
    delta = format_delta(result.delta, result.delta_along, result.geometry.kind)
    return (
        f"{scores}{combined} P-values were Bonferroni-corrected over clusters and "
        f"windows, and thresholded at {alpha:g}. A detection indicates an active "
        f"source within {delta}.{_departures(result)}"
    )


def _departures(result: ECDMTLResult) -> str:
    """List where the published procedure, as it was run, leaves the paper."""
    facts = result.diagnostics
    if "band" not in facts:
        return ""
    settings = facts["settings"]
    departures = {
        "the scores' penalty was not 0.005": settings["score_penalty"] != 0.005,
        f"only {N_CROSS_VALIDATED} clusterings were cross-validated, and the others "
        "took their median penalty": settings["n_bootstraps"] > N_CROSS_VALIDATED,
        "the Lasso was pruned to at most half of the rank": True,
        "the test allowed for errors of the noise estimate, of the clusters' fields "
        "and of any electrodes' forward": True,
        "the tolerance was measured in a straight line": True,
    }
    listed = "; ".join(text for text, holds in departures.items() if holds)
    unproven = (
        ""
        if _is_ensemble(result)
        else " Its authors found that only the ensemble controls the error in practice."
    )
    return f" The procedure departed from the paper as follows: {listed}.{unproven}"
