"""The tasks that a per-patient job shares out: reviewing one patient's data, and training one patient's run."""

import io
from collections.abc import Callable, Sequence
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

from hwtrain.config.access import Config
from hwtrain.errors import NoRoomError, UserError
from hwtrain.parallel.pool import in_this_process
from hwtrain.runs.early_notes import notes_already_printed
from hwtrain.runs.folder import RESULTS, StartedOtherwise, choose_folder, holds_results_of
from hwtrain.runs.results import read_results
from hwtrain.tracking.wandb_runs import ParentRun

Train = Callable[[Config], Any]  # the class `Training`, which is passed in because its module imports this one

_KEPT_BYTES = 1 << 28  # of signal that stays from the review for the training; the other patients are read again


class Review(NamedTuple):
    """What reading a patient's data showed."""

    notes: Sequence[str] = ()
    unusable: str | None = None  # why the patient cannot be trained and scored
    stale: StartedOtherwise | None = None  # why the patient's folder cannot be reused


class Patients:
    """The patients of a job, in one process. Each method takes a patient's settings, with their folder as `out`."""

    def __init__(self, train: Train, *, keeps_data: bool) -> None:
        self.train, self._room_bytes = train, _KEPT_BYTES if keeps_data else 0
        self._ready: dict[str, Any] = {}  # a `Training`, by its folder

    def review(self, config: Config) -> Review:
        """Read a patient's data, divide it into folds, and compare it with what their folder holds."""
        folder = Path(config["out"])
        if not (is_finished := holds_results_of(folder, config)) and not (folder / RESULTS).exists():
            choose_folder(config, folder)
        try:
            training = self.train(in_this_process(config))
        except NoRoomError:  # who is in the mean must not depend on the machine
            raise
        except UserError as error:
            return Review(unusable=str(error))
        try:
            notes = training.review(folder)
            if (folder / RESULTS).exists():
                _check_comparable(folder, is_finished, training.study.rules.criterion.name)
        except StartedOtherwise as error:
            return Review(stale=error)
        if not is_finished and (size := training.study.corpus.windows.store.size_bytes) <= self._room_bytes:
            self._ready[config["out"]], self._room_bytes = training, self._room_bytes - size
        return Review(notes)

    def run(self, config: Config, parent: ParentRun, quietly: bool) -> None:
        """Train a patient's run."""
        training = self._ready.pop(config["out"], None) or self.train(in_this_process(config))
        with redirect_stdout(io.StringIO()) if quietly else nullcontext(), notes_already_printed():
            training.run(Path(config["out"]), parent)


def _check_comparable(folder: Path, has_same_settings: bool, score: str) -> None:
    """Raise `StartedOtherwise` unless a finished run can be averaged with those that the job trains now."""
    if not has_same_settings:
        raise StartedOtherwise(folder, "it had other settings")
    if (then := read_results(folder)["score"]) != score:
        raise StartedOtherwise(folder, f"it was scored by {then}, and not by {score}")
