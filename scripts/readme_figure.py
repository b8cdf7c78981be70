"""Draw `docs/france.png`, the README's figure, from the outputs of `microsim run france.toml`.

Usage: python scripts/readme_figure.py OUTPUTS
"""

import sys
from pathlib import Path

from PIL import Image

FIGURE = Path(__file__).parents[1] / "docs" / "france.png"
WIDTH, COLOURS = 860, 128


def main(outputs: Path) -> None:
    """It is the report's own chart, made small enough to keep in the repository."""
    chart = Image.open(outputs / "figures" / "dependent.png").convert("RGB")
    chart.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
    chart.quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(FIGURE, optimize=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
