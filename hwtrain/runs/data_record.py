"""A run's data.json: the task, and each recording's digest and test folds."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from hwtrain.errors import UserError
from hwtrain.evaluation.splits import Split
from hwtrain.runs.amplitude import Amplitudes
from hwtrain.runs.folder import DATA
from hwtrain.runs.results import read_data_record, reporting_damage
from hwtrain.runs.upgrade import FORMAT
from hwtrain.training.corpus import Corpus, Task
from hwtrain.utils.files import write_json


def write_data_record(folder: Path, corpus: Corpus, split: Split, seen_before: int, network: str | None) -> None:
    """Write data.json. `network` is the fingerprint of a user's own network, if there is one."""
    by_recording = split.window_folds.split(corpus.windows.recordings.bincount().tolist())
    recordings = {
        name: {
            "digest": digest,
            "signal": signal_digest[:16],
            "test_fold": _run_lengths(folds) if folds.diff().any() else int(folds[0]),
        }
        for (name, digest), signal_digest, folds in zip(
            corpus.fingerprints().items(), corpus.cut.signal_digests, by_recording, strict=True
        )
    }
    sizes_v = None if corpus.task.features else corpus.windows.sample().std(dim=-1)
    record = {
        "format": FORMAT,
        "task": asdict(corpus.task),
        "split": split.name,
        "typical_v": None if sizes_v is None else float(sizes_v[sizes_v > 0].median().nan_to_num()),
        "amplitudes_v": Amplitudes.of(corpus)._asdict(),
        "seen_before": seen_before,
        "digests_must_match": True,
        "network": network,
        "recordings": recordings,
    }
    write_json(folder / DATA, record, indent=None)


class DataRecord:
    """What a run recorded of the data that it was trained on.

    Attributes:
        task: The classes, channels, rate and window that the run was trained on.
        digests: The digest of each recording's signal and labels, by the recording's name.
        digests_must_match: Whether the same files give the same digests, so that any difference means other data.
        signal_digests: The digests of the recordings' signals alone.
        fixed_samples: The digest of the samples of each recording that today's readers must still give, by its name.
        seen_before: How many of the recordings were also in the training data of `transfer.run`.
        typical_v: The median standard deviation of the windows, or 0 if they held features.
        amplitudes: How that size varied between the recordings and the classes, if it was measured.
        network: The fingerprint of a user's own network, if there is one.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, content = folder, read_data_record(folder)
        with reporting_damage(folder / DATA):
            fields: dict[str, Any] = {key: tuple(v) if isinstance(v, list) else v for key, v in content["task"].items()}
            self.task, self._recordings = Task(**fields), content["recordings"]
            self.digests: dict[str, str] = {name: entry["digest"] for name, entry in self._recordings.items()}
            self.signal_digests: set[str] = {
                entry["signal"] for entry in self._recordings.values() if "signal" in entry
            }
            self.fixed_samples: dict[str, str] = {
                name: entry["signal"] for name, entry in self._recordings.items() if entry.get("signal_must_match")
            }
            self.digests_must_match, self.network = bool(content["digests_must_match"]), content["network"]
            self.split_name, self.seen_before = str(content["split"]), int(content["seen_before"])
            self.typical_v = float(content["typical_v"] or 0)
            measured = content["amplitudes_v"]
            self.amplitudes = Amplitudes(*(float(measured[key]) for key in Amplitudes._fields)) if measured else None

    def test_folds(self, name: str) -> Tensor:
        """Return the fold that tested each window of a recording, or a single value if one fold tested them all."""
        with reporting_damage(self.folder / DATA):
            stored = torch.tensor(self._recordings[name]["test_fold"])
            return stored[:, 0].repeat_interleave(stored[:, 1]) if stored.dim() else stored[None]

    def changed_recordings(self, corpus: Corpus) -> dict[str, str]:
        """Return "is new", "is missing" or "has changed" for each recording that differs from the run's, by name."""
        present, digests = corpus.fingerprints(), self.digests
        # Synthetic data is compared by name only: a chaotic generator diverges on a CPU that rounds differently.
        return {
            name: "is missing" if name not in present else "has changed" if name in digests else "is new"
            for name in (sorted(digests.keys() ^ present.keys()) if corpus.synthetic else {**digests, **present})
            if digests.get(name) != present.get(name)
        }

    def window_folds(self, corpus: Corpus) -> Tensor | None:
        """Return the fold that tested each window of the run's recordings, or None if their number has changed."""
        folds = [self.test_folds(name) for name in corpus.fingerprints()]
        pairs = list(zip(folds, corpus.windows.recordings.bincount().tolist(), strict=True))
        if any(len(stored) not in (1, count) for stored, count in pairs):
            return None
        return torch.cat([stored.expand(count) for stored, count in pairs])

    def split_of(self, corpus: Corpus) -> Split:
        """Return the run's folds, or raise a `UserError` if the corpus is not the one that it was trained on."""
        for name, state in self.changed_recordings(corpus).items():
            raise self.mismatch(name, state)
        if (folds := self.window_folds(corpus)) is None:
            raise self.mismatch("the number of windows", "has changed")
        return Split(self.split_name, folds)

    def mismatch(self, name: str, state: str) -> UserError:
        """Return the error for a recording that "is new", "is missing" or "has changed" since the training."""
        return UserError(
            f"this is not the data of {self.folder}: {name} {state}. Give the run's own data as data.root."
        )


def _run_lengths(folds: Tensor) -> list[list[int]]:
    """Return [fold, number of windows] for each run of consecutive windows in one fold."""
    return torch.stack(folds.unique_consecutive(return_counts=True), dim=1).tolist()
