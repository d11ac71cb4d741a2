"""Run the blocks of docs/tutorial.md, and copy the plots that it shows from their reports into docs/images.

    .venv/bin/python scripts/tutorial_pictures.py FOLDER

The commands print the figures that the tutorial quotes. Runs that are finished in the folder are used again.
"""

import argparse
import runpy
import subprocess
import sys
from pathlib import Path

from report_plots import ROOT, plot_from, save_picture

TUTORIAL = ROOT / "docs/tutorial.md"
PICTURES = {  # the run, and how the plot's alternative text starts in its report
    "events": ("first", "Events"),
    "chips": ("windows", "The score of each chip"),
    "limits": ("limits", "The score along each axis"),
    "cheap": ("cheap", "The score of each chip"),
    "detect": ("found", ""),
}


def follow_tutorial(folder: Path) -> None:
    """Write the tutorial's recordings into the folder, and run its commands there."""
    manual = runpy.run_path(str(ROOT / "tests/manual.py"))
    manual["write_examples"](TUTORIAL, folder)
    for script in manual["scripts"](TUTORIAL):
        subprocess.run([sys.executable, script], cwd=folder, check=True)
    for command in manual["commands"](TUTORIAL):
        outputs = [word.removeprefix("out=") for word in command if word.startswith("out=")]
        if not any((folder / output / "results.json").exists() for output in outputs):
            subprocess.run([Path(sys.executable).with_name("hwtrain"), *command], cwd=folder, check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="where the recordings and the runs go")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    follow_tutorial(folder)
    for name, (run, alt) in PICTURES.items():
        save_picture(plot_from(folder / "runs" / run / "report.html", alt), f"tutorial-{name}")


if __name__ == "__main__":
    main()
