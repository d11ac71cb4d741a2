"""A finished run, as `hwtrain.train` and `hwtrain.load` return it."""

from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from hwtrain.config.compose import absolute
from hwtrain.parallel.isolation import keeping_callers_state
from hwtrain.runs.folder import REPORT
from hwtrain.runs.model import Model
from hwtrain.runs.results import read_results
from hwtrain.runs.saved import open_trusted

Rows = list[dict[str, Any]]


class Run:
    """A folder that a command has finished writing. It can be used wherever a path is expected.

    Attributes:
        folder: The folder.
        results: All of results.json.
        summary: The scores and costs by their keys, such as `hardware/score` and `hardware/yield`.
        config: The settings.
    """

    def __init__(self, folder: str | PathLike[str], *, trust: bool = False) -> None:
        self.folder, self._trust = absolute(Path(folder)), trust
        self.results = read_results(self.folder)
        self.summary: dict[str, float] = self.results["summary"]
        self.config: dict[str, Any] = self.results["config"]

    def __fspath__(self) -> str:
        return str(self.folder)

    def __repr__(self) -> str:
        return f"Run({str(self.folder)!r})"

    @property
    def report(self) -> Path:
        """The path of the report's page."""
        return self.folder / REPORT

    @property
    def tables(self) -> dict[str, Rows]:
        """The tables that have rows, by name. Each is a list of dicts, which `pandas.DataFrame` takes.

        Training gives `chips` (the score of each stage on each chip of each fold), `account` and `cost` and, where they
        apply, `events`, `false_alarms`, `design`, `variants` and `digital`. An ablation gives `points`, and a search
        `candidates`.
        """
        results = self.results
        tables = {key: value for key, value in results.items() if key != "folds"}
        tables |= {
            "cost": results.get("cost", {}).get("components"),
            "account": results.get("cost", {}).get("account"),
            "digital": results.get("network", {}).get("digital"),
        }
        tables["chips"] = [
            {"fold": number, "stage": stage, "chip": chip, "test_windows": fold["test_windows"], "accuracy": accuracy}
            | {"score": fold["score"][stage][chip]}
            for number, fold in enumerate(results.get("folds", []))
            for stage, accuracies in fold["accuracy"].items()
            for chip, accuracy in enumerate(accuracies)
        ]
        return {
            key: rows for key, rows in tables.items() if rows and isinstance(rows, list) and isinstance(rows[0], dict)
        }

    @cached_property
    def model(self) -> Model:
        """The final model, which was trained on all the data."""
        return self.fold_model(None)

    def fold_model(self, fold: int | None) -> Model:
        """Return the model of a fold, counted from 0. Its chips are those that it was scored on."""
        with keeping_callers_state():
            return Model(open_trusted({"run": self.folder, "trust": self._trust}), fold)
