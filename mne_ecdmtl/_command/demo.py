"""The demonstration: plant sources in the template head, and look for them."""

import os
from argparse import Namespace

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial import KDTree

from .._levels import format_p
from .._prepare.sources import Sources
from .._region_table import RegionTable, format_point, locate
from .._storage import writing
from .._tables import text_table
from ..baselines import apply_baseline_inverse
from ..datasets import TemplateHead, make_template_head
from ..metrics import source_distances
from ..result import ECDMTLResult
from ..simulation import Simulation, simulate_evoked
from ..viz import plot_comparison
from .shared import check_outputs, compute, say

# In MNI millimetres: planum temporale, central sulcus and calcarine sulcus.
_SITES = {
    "left auditory cortex": (-55, -27, 8),
    "right hand area": (40, -25, 52),
    "left visual cortex": (-10, -85, 3),
}
_N_TIMES = 31  # 50 ms at the template's sampling rate


def demo(args: Namespace) -> None:
    """Print what was found beside what was planted, and save the comparison figure."""
    check_outputs({"--out": (args.out, (".png", ".pdf", ".svg"))}, args.overwrite)
    # MNE compiles its forward model on first use, which takes longer than it saves.
    os.environ.setdefault("MNE_USE_NUMBA", "false")
    say("Building the template head and planting three patches...")
    head = make_template_head(subjects_dir=args.subjects_dir)
    simulation = _simulate(head)
    inputs = simulation.evoked, head.forward, head.noise_cov
    result = compute(*inputs, n_jobs=args.n_jobs)
    print(_summarize(head, simulation, result))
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


def _positions(head: TemplateHead) -> np.ndarray:
    """Return the sources in millimetres; the template's MRI frame is MNI space."""
    return 1000 * Sources.from_forward(head.forward, None).positions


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


def _summarize(head: TemplateHead, simulation: Simulation, result: ECDMTLResult) -> str:
    src, positions = head.forward["src"], _positions(head)
    regions = result.regions(subjects_dir=head.subjects_dir)
    rows = []
    distances = source_distances(src, simulation.centers)
    for name, center, reach in zip(_SITES, simulation.centers, distances, strict=True):
        row = {"Planted": name, "MNI (mm)": format_point(positions[center])}
        rows.append(row | _nearest_peak(regions, reach, result.delta))
    to_truth = source_distances(src, simulation.active).min(axis=0)
    n_false = sum(np.sum(to_truth[each.sources] >= result.delta) for each in regions)
    return (
        f"{regions}\n\n{text_table(rows)}\n\nDistances are along the cortex. Detected "
        f"sources {1000 * result.delta:.0f} mm or more from any patch: {n_false}."
    )


def _nearest_peak(
    regions: RegionTable, distances: np.ndarray, delta: float
) -> dict[str, str]:
    near = [region for region in regions if distances[region.peak] < delta]
    if not near:
        return {"Peak found": "none", "Distance": "", "p": ""}
    region = min(near, key=lambda region: distances[region.peak])
    return {
        "Peak found": locate(region)[1],
        "Distance": f"{1000 * distances[region.peak]:.0f} mm",
        "p": format_p(region.neg_log10),
    }
