"""Write _static/comparison.png: the figure of ``mne-ecdmtl demo``."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from mne_ecdmtl.cli import main


def shrink(image: Image.Image) -> Image.Image:
    """Reduce to a palette that has the maps' rare colours and the cortex's greys."""
    palette = image.quantize(192, Image.Quantize.MAXCOVERAGE)
    greys = [level for level in (255, *range(246, 0, -4)) for _ in "RGB"]
    palette.putpalette(greys + palette.getpalette()[: 3 * 192])
    return image.quantize(palette=palette, dither=Image.Dither.NONE)


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        drawn = Path(folder) / "demo.png"
        if status := main(["demo", "--out", str(drawn)]):
            sys.exit(status)
        figure = shrink(Image.open(drawn).convert("RGB"))
    figure.save(Path(__file__).parent / "_static" / "comparison.png", optimize=True)
