"""Commands, each run once, and their summaries."""

import json
import sys
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hwtrain.cli import main

Summary = dict[str, float]
Rows = list[list[str]]  # the headings first


@dataclass(frozen=True)
class Runs:
    data: Path
    out: Path

    def train(self, name: str, data: str | None, *settings: str) -> Summary:
        """`data` is a folder below that of the real data."""
        return self.run(name, "train", *[f"data.root={self.data / str(data)}"] * bool(data), "logger=csv", *settings)

    def again(self, name: str, *settings: str, command: str = "eval") -> Summary:
        """Another command on a run."""
        below = "-".join([command, *(Path(each).name for each in settings)])
        return self.run(f"{name}/{below}", command, f"run={self.out / name}", *settings)

    def run(self, name: str, *arguments: str) -> Summary:
        if not (results := self.out / name / "results.json").exists():
            with redirect_stdout(sys.stderr):
                if status := main([*arguments, f"out={results.parent}"]):
                    sys.exit(status)
        return self.results(name)["summary"]

    def results(self, name: str) -> dict[str, Any]:
        return json.loads((self.out / name / "results.json").read_text())


def percents(summary: Summary, *keys: str, decimals: int = 1) -> list[str]:
    return [f"{100 * summary[key]:.{decimals}f}" for key in keys]
