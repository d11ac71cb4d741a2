"""Extract plots from report pages, and save them in docs/images."""

import base64
import io
import re
import sys
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parents[1]


def plot_from(report: Path, alt: str) -> Image.Image:
    """Return the report's first plot whose alternative text starts with `alt`."""
    match = re.search(rf'<img src="data:image/png;base64,([^"]+)" alt="{re.escape(alt)}', report.read_text("utf-8"))
    if match is None:
        sys.exit(f"{report} has no plot called {alt!r}.")
    return Image.open(io.BytesIO(base64.b64decode(match[1]))).convert("RGB")


def save_picture(picture: Image.Image, name: str) -> None:
    """Write docs/images/NAME.png."""
    small = picture.quantize(256, Image.Quantize.MAXCOVERAGE)  # a palette more than halves the file
    small.save(ROOT / f"docs/images/{name}.png", optimize=True)
