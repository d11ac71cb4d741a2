"""Run each hwtrain command once, and format its scores as table cells."""

import json
import sys
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hwtrain.cli import main
from hwtrain.evaluation.bootstrap import Interval
from hwtrain.evaluation.chip_scores import Estimate

Rows = list[list[str]]  # the headings first


@dataclass(frozen=True)
class Result:
    """A finished run folder, with methods that format its scores as table cells."""

    folder: Path

    @property
    def results(self) -> dict[str, Any]:
        return json.loads((self.folder / "results.json").read_text())

    @property
    def summary(self) -> dict[str, float]:
        return self.results["summary"]

    def percents(self, *keys: str, decimals: int = 1) -> list[str]:
        return [f"{100 * self.summary[key]:.{decimals}f}" for key in keys]

    def estimate(self, predictor: str = "hardware") -> Estimate:
        resamples = json.loads((self.folder / "resamples.json").read_text())
        resampled = np.array(resamples["scores"][predictor], float)
        return Estimate(self.summary[f"{predictor}/score"], resampled, resamples["units"])

    def score(self, predictor: str = "hardware") -> str:
        return bracketed(self.estimate(predictor).interval)

    def difference(self, other: "Result | str") -> str:
        """Return the score on chips minus that of another predictor, or of another run on the same data."""
        theirs = self.estimate(other) if isinstance(other, str) else other.estimate()
        return bracketed(self.estimate().minus(theirs), "+.2f")

    def beside_references(self) -> list[str]:
        """Return the cells for the headings `BESIDE_REFERENCES`."""
        references = self.percents("chance/score", "baseline/score", "linear/score", "software/score")
        return [*references, self.score(), self.difference("linear"), *self.percents("hardware/yield", decimals=0)]


BESIDE_REFERENCES = ["Chance", "Baseline", "Linear", "Software", "On chips", "Difference from linear", "Yield"]


@dataclass(frozen=True)
class Runs:
    data: Path
    out: Path

    def train(self, name: str, data: str, *settings: str) -> Result:
        """Train on `data`, which is a subfolder of the real data."""
        return self.run(name, "train", f"data.root={self.data / data}", "logger=csv", *settings)

    def again(self, run: Result, *settings: str) -> Result:
        """Evaluate a run again with other settings."""
        return self.run(run.folder / "-".join(["eval", *settings]), "eval", f"run={run.folder}", *settings)

    def run(self, name: str | Path, *arguments: str) -> Result:
        if not (results := self.out / name / "results.json").exists():
            with redirect_stdout(sys.stderr):
                if status := main([*arguments, f"out={results.parent}"]):
                    sys.exit(status)
        return Result(results.parent)


def bracketed(interval: Interval, spec: str = ".1f") -> str:
    """Return a value and its interval in percent."""
    value, low, high = (format(100 * end, spec) for end in interval)
    return f"{value} ({low} to {high})"
