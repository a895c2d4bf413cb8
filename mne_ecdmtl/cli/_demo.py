"""The demonstration: plant sources in the template head, and look for them."""

from argparse import Namespace

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial import KDTree

from .._prepare.sources import Sources
from .._storage import writing
from .._types import Array
from ..baselines import apply_baseline_inverse
from ..datasets._head import TemplateHead, make_template_head
from ..inverse import apply_ecdmtl
from ..result._layout import text_table
from ..result._levels import format_point
from ..result._result import ECDMTLResult
from ..result._tables import FocusTable
from ..simulation import Simulation, simulate_evoked
from ..viz._comparison import plot_comparison
from ._console import announce, say, show
from ._output import check_outputs, describe

# In MNI millimetres: planum temporale, central sulcus and calcarine sulcus.
_SITES = {
    "left auditory cortex": (-55, -27, 8),
    "right hand area": (40, -25, 52),
    "left visual cortex": (-10, -85, 3),
}
_N_TIMES = 31  # 50 ms at the template's sampling rate
_ALPHA = 0.05


def demo(args: Namespace) -> None:
    """Print what was found beside what was planted, and save the comparison figure."""
    check_outputs({"--out": (args.out, (".png", ".pdf", ".svg"))}, args.overwrite)
    say("Building the template head and planting three patches...")
    head = make_template_head(subjects_dir=args.subjects_dir)
    simulation = _simulate(head)
    inputs = simulation.evoked, head.forward, head.noise_cov
    _, result = apply_ecdmtl(
        *inputs, return_result=True, n_jobs=args.n_jobs, verbose=announce()
    )
    show(describe(result, _ALPHA, head.subjects_dir))
    show(f"\n{_score(head, simulation, result)}")
    figure = plot_comparison(
        result,
        {name: apply_baseline_inverse(*inputs, name) for name in ("sLORETA", "dSPM")},
        truth=simulation.active,
        subjects_dir=head.subjects_dir,
        show=False,
    )
    with writing(args.out, args.overwrite) as draft:
        figure.savefig(draft, dpi=150)
    plt.close(figure)
    say(f"Wrote {args.out}")


def _positions(head: TemplateHead) -> Array:
    """Return the sources in millimetres; the template's MRI frame is MNI space."""
    return np.asarray(1000 * Sources.from_forward(head.forward, None).positions)


def _simulate(head: TemplateHead) -> Simulation:
    """Plant three bumps of activity that peak one after the other."""
    _, centers = KDTree(_positions(head)).query(list(_SITES.values()))
    peaks = np.linspace(0.3, 0.7, len(_SITES))[:, None]
    simulation = simulate_evoked(
        head.forward,
        head.info,
        head.noise_cov,
        centers=centers,
        time_courses=np.exp(-(((np.linspace(0, 1, _N_TIMES) - peaks) / 0.25) ** 2)),
        tmin=0.05,
        nave=60,
        noise="filtered",
    )
    simulation.evoked.comment = "Three simulated patches, 60 trials"
    return simulation


def _score(head: TemplateHead, simulation: Simulation, result: ECDMTLResult) -> str:
    """Set the foci and the map against what was planted."""
    positions, foci = _positions(head), result.foci(subjects_dir=head.subjects_dir)
    rows = [
        {"Planted": name, "MNI (mm)": format_point(center)}
        | _nearest_focus(foci, positions, center)
        for name, center in zip(_SITES, positions[simulation.centers], strict=True)
    ]
    detected = positions[(result.pvalues.data <= _ALPHA).any(axis=1)]
    to_truth, _ = KDTree(positions[simulation.active]).query(detected)
    delta = 1000 * result.delta
    return (
        f"{text_table(rows)}\n\nDetected sources over {delta:.0f} mm from any patch: "
        f"{np.sum(to_truth > delta)}."
    )


def _nearest_focus(foci: FocusTable, positions: Array, center: Array) -> dict[str, str]:
    if not foci:
        return {"Nearest focus": "none", "Distance": ""}
    found = positions[[focus.peak for focus in foci]]
    distances = np.linalg.norm(found - center, axis=1)
    return {
        "Nearest focus": format_point(found[distances.argmin()]),
        "Distance": f"{distances.min():.0f} mm",
    }
