"""Draw the pictures of the README and of docs/results.md. This needs Chromium.

They come from the runs of `scripts/results DATA --only patients five_systems`.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

from PIL import Image
from report_plots import plot_from, save_picture

_TOP_OF_A_PAGE = 940, 1085  # pixels


def comparison(report: Path) -> Image.Image:
    """Return the plot of score against power, above that of the power's components."""
    upper, lower = plot_from(report, "Each run's score on chips"), plot_from(report, "Each run's average power")
    both = Image.new("RGB", (max(upper.width, lower.width), upper.height + lower.height), "white")
    both.paste(upper)
    both.paste(lower, (0, upper.height))
    return both


def top_of(report: Path) -> Image.Image:
    """Return the top of a page, as a browser shows it."""
    width, height = _TOP_OF_A_PAGE
    with tempfile.TemporaryDirectory() as folder:
        shot, window = Path(folder) / "page.png", f"--window-size={width},{2 * height}"
        # Chromium's sandbox cannot start in most containers, and the page is our own, so it is switched off.
        options = "--headless", "--no-sandbox", "--hide-scrollbars", window, f"--screenshot={shot}"
        subprocess.run(["chromium", *options, report.resolve(strict=True).as_uri()], check=True)
        return Image.open(shot).convert("RGB").crop((0, 0, width, height))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path, nargs="?", default=Path("runs/results"), help="where those runs are")
    runs = parser.parse_args().runs
    save_picture(comparison(runs / "patients-compared/report.html"), "comparison")
    save_picture(top_of(runs / "five/parallel-cnn/report.html"), "report")


if __name__ == "__main__":
    main()
