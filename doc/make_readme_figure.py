"""Write _static/comparison.png, from MNE's sample data and ``auditory-55``."""

from io import BytesIO
from pathlib import Path

import mne
from PIL import Image

from mne_ecdmtl import apply_ecdmtl, viz


def draw() -> Image.Image:
    """Set the map of the left-ear response beside sLORETA and dSPM."""
    root = mne.datasets.sample.data_path(download=False, update_path=False)
    stem = root / "MEG" / "sample" / "sample_audvis"
    average = root.parent / "auditory-55" / "left_auditory-ave.fif"
    inputs = {
        "evoked": mne.read_evokeds(average, 0, baseline=(None, 0)),
        "forward": mne.read_forward_solution(f"{stem}-meg-eeg-oct-6-fwd.fif"),
        "noise_cov": mne.read_cov(f"{stem}-cov.fif"),
    }
    _, result = apply_ecdmtl(**inputs, tmin=0.07, tmax=0.12, return_result=True)
    figure = viz.plot_comparison(
        result, **inputs, subjects_dir=root / "subjects", show=False
    )
    figure.savefig(drawn := BytesIO(), dpi=130)
    return Image.open(drawn).convert("RGB")


def shrink(image: Image.Image) -> Image.Image:
    """Reduce to a palette that has the maps' rare colours and the cortex's greys."""
    palette = image.quantize(192, Image.Quantize.MAXCOVERAGE)
    greys = [level for level in (255, *range(246, 0, -4)) for _ in "RGB"]
    palette.putpalette(greys + palette.getpalette()[: 3 * 192])
    return image.quantize(palette=palette, dither=Image.Dither.NONE)


if __name__ == "__main__":
    mne.set_log_level("warning")
    path = Path(__file__).parent / "_static" / "comparison.png"
    shrink(draw()).save(path, optimize=True)
