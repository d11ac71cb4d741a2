"""A finished run, as `hwtrain.train` and `hwtrain.load` return it."""

from collections.abc import Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from hwtrain.config.compose import absolute
from hwtrain.errors import UserError, check_integer
from hwtrain.parallel.isolation import keeping_callers_state
from hwtrain.recordings.windowing.features import features_of
from hwtrain.runs.folder import REPORT
from hwtrain.runs.results import read_results
from hwtrain.runs.saved import SavedRun, open_trusted

Rows = list[dict[str, Any]]


class Model:
    """A trained model. Call it to run windows on simulated chips of its own hardware.

    Attributes:
        detector: The `Detector`, in evaluation mode, with the weights of every stage.
        task: The classes, channels, rate and window that it was trained on.
    """

    def __init__(self, run: SavedRun, fold: int | None) -> None:
        self.detector, self._run, self._fold = run.detector(fold), run, fold
        self.task = self.detector.task

    @torch.no_grad()
    def __call__(self, signals_v: Any, chips: int | Sequence[int] = 1, *, continuous: bool = False) -> Tensor:
        """Return the last stage's logits as (chips, windows, classes).

        If the training batches were balanced, the logits assume that all classes are equally likely.

        Args:
            signals_v: An array or a tensor of (windows, channels, samples) in volts, at the task's rate.
            chips: The chips' numbers, or how many to take from chip 0 on. Chip k is that of `hwtrain detect chip=k`.
            continuous: Whether the windows follow each other, as in a recording. Otherwise each starts from rest.
        """
        if not isinstance(chips, Sequence):
            check_integer("chips", chips, 1)
            chips = range(chips)
        check_integer("the number of chips", len(chips), 1)
        drawn = [self._run.chip({"chip": chip, "seed": None, "fold": self._fold}) for chip in chips]
        stream = self.detector.on_whole_chips(list(self.detector.stages)[-1], self.detector.hardware, drawn, None)
        inputs = self._inputs(signals_v)
        return stream(inputs, torch.arange(len(inputs), device=inputs.device) if continuous else None)

    @torch.no_grad()
    def software(self, signals_v: Any) -> Tensor:
        """Return the software model's logits as (windows, classes), for signals as in `__call__`."""
        return self.detector.off_chip(next(iter(self.detector.stages)))(self._inputs(signals_v))[0]

    def _inputs(self, signals_v: Any) -> Tensor:
        given = signals_v if isinstance(signals_v, Tensor) else torch.from_numpy(np.array(signals_v, order="C"))
        task, windows = self.task, given.detach().to("cpu", torch.float32)
        any_channels = self.detector.any_channels and not task.per_channel
        channels = windows.shape[1] if any_channels and windows.dim() == 3 else len(task.channels)
        if windows.shape[1:] != (channels, task.window_samples) or not windows.numel():
            raise UserError(
                f"the signals have a shape of {tuple(windows.shape)}, and the model takes "
                f"(windows, {channels}, {task.window_samples}) at {task.sample_rate_hz:g} Hz."
            )
        if not windows.isfinite().all():
            raise UserError("the signals have values that are not finite. Leave out those windows.")
        inputs = torch.from_numpy(features_of(windows.numpy())) if task.features else windows
        return inputs.to(self.detector.device)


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
