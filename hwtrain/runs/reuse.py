"""Recording what a study's work is done on, so that it is reused or resumed only if that is still the same."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import torch

from hwtrain.config.access import MEASURED_KEYS, Config
from hwtrain.runs.data_record import DataRecord, write_data_record
from hwtrain.runs.folder import DATA, MEASURED, NETWORK, check_inputs, working_in
from hwtrain.runs.study import Study
from hwtrain.utils.files import write_bytes


def check_reusable(folder: Path, study: Study) -> None:
    """Raise `StartedOtherwise` if the folder holds a training or a search on other inputs than the study's."""
    if (folder / DATA).exists():  # which is written before any work
        check_inputs(folder, study.config, study.inputs, _change_of_record(DataRecord(folder), study))


@contextmanager
def training_in(folder: Path, config: Config, study: Study) -> Iterator[None]:
    """Lock a folder that is new or can be resumed. Record the data in it, and copy the tables and the network there."""
    check_reusable(folder, study)  # first, so that a folder which is refused stays as it was
    with working_in(folder, config, study.inputs):
        if not (folder / DATA).exists():
            write_data_record(folder, study.corpus, study.split, study.seen_before, study.network)
        copies = {folder / MEASURED / key: config["hardware"].get(key) for key in MEASURED_KEYS}
        for copy, source in (copies | {folder / NETWORK: config["model"].get("pickle")}).items():
            if source is not None:
                write_bytes(copy, Path(source).read_bytes())
        yield


def _change_of_record(record: DataRecord, study: Study) -> str | None:
    """Return a phrase on how the study differs from a folder's data.json, or None if it does not."""
    if changes := record.changed_recordings(study.corpus):
        (name, state), more = next(iter(changes.items())), len(changes) - 1
        hint = "" if record.digests_must_match or state != "has changed" else " or is read differently now"
        return f"{name} {state}{hint}" + (f" (and {more:,} more recordings differ)" if more else "")
    if record.network not in (None, study.network):
        return "it had another network"
    if (then := record.window_folds(study.corpus)) is None or not torch.equal(then, study.split.window_folds):
        return "it had other folds"
    return None
