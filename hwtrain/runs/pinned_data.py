"""Reading a saved run's recordings again, with the channels, rate, window and folds that it was trained with.

This is for a run whose `digests_must_match` is false. A difference from its training data that today's readers could
cause gives a note, and any other is an error.
"""

from dataclasses import replace
from pathlib import Path

import torch
from torch import Tensor

from hwtrain.config.access import Config, build
from hwtrain.errors import UserError
from hwtrain.evaluation.splits import Split
from hwtrain.recordings.windowing.plan import Pinned, Plan
from hwtrain.runs.data_record import DataRecord
from hwtrain.training.corpus import Corpus, task_kind
from hwtrain.utils.notes import some_of


def pinned_data(record: DataRecord, config: Config) -> tuple[Corpus, Split]:
    """Return the corpus and the folds of a saved run. The corpus's first note says what differs from the training."""
    task, digests, data = record.task, record.digests, config["data"]
    folders_are_classes = task_kind(task.kind).event_criterion is None and data.get("classes", ()) is None
    corpus: Corpus = build(config, "data", **({"classes": list(task.classes)} if folders_are_classes else {}))
    pinned = Pinned(task.channels, task.sample_rate_hz, task.window_samples, frozenset(digests))
    corpus.recipe = replace(corpus.recipe, pinned=pinned)
    found = list(corpus.read())
    names = {recording.name for recording in found}
    for name in sorted(digests.keys() - names):
        if data.get("root") is None or not Path(data["root"], name).exists():
            raise record.mismatch(name, "is missing")
    # A recording on a timeline is needed even without windows, since its seizures label its neighbours' windows.
    recordings = [recording for recording in found if recording.name in digests or recording.timeline is not None]
    if not names & digests.keys():
        raise UserError(f"none of the recordings of {record.folder} is read now. hwtrain inspect says why.")
    corpus.plan = Plan(recordings, corpus.recipe)
    if (corpus.task.kind, len(corpus.classes), corpus.positive) != (task.kind, len(task.classes), task.positive):
        raise UserError(
            f"{record.folder} learned to detect {task.classes[task.positive]} among {some_of(task.classes)}, but the "
            f"data now gives {corpus.classes[corpus.positive]} among {some_of(corpus.classes)}. "
            "Give data.classes and data.positive as they were, or train again."
        )
    present = corpus.fingerprints()
    if added := next((name for name in present if name not in digests), None):
        raise record.mismatch(added, "is new")
    for name, digest in zip(present, corpus.cut.signal_digests, strict=True):
        if not digest.startswith(record.fixed_samples.get(name, "")):
            raise record.mismatch(name, "has changed")
    counts = corpus.windows.recordings.bincount().tolist()
    folds = [_resized(record.test_folds(name), count) for name, count in zip(present, counts, strict=True)]
    split = Split(record.split_name, torch.cat(folds))

    by_phrase = {
        "the labels or the samples of {} differ": [name for name in present if present[name] != digests[name]],
        "there are no windows of {}": sorted(digests.keys() - present.keys()),
        "it was not trained on {}, which is left out": sorted(names - {recording.name for recording in recordings}),
        "under several spellings, {} is in both training and test data": _split_subjects(corpus, split),
    }
    changes = [*corpus.plan.changes, *(phrase.format(some_of(found)) for phrase, found in by_phrase.items() if found)]
    if changes:
        corpus.notes.insert(
            0,
            f"The data is not read as it was for the run's training: {'; '.join(changes)}. The scores are those of "
            "the saved weights on what is read now. Train again before you rely on them.",
        )
    return corpus, split


def _resized(folds: Tensor, count: int) -> Tensor:
    """Return the fold of each of `count` windows. If their number has changed, each fold keeps its share."""
    return folds[torch.arange(count) * len(folds) // count]


def _split_subjects(corpus: Corpus, split: Split) -> list[str]:
    """Return the subjects that a split by subject has put in more than one fold."""
    if split.name != "subject":
        return []
    folds: dict[str | None, set[int]] = {}
    for number, fold in torch.stack([corpus.windows.recordings, split.window_folds]).unique(dim=1).T.tolist():
        folds.setdefault(corpus.recordings[number].subject, set()).add(fold)
    return [subject for subject, numbers in folds.items() if subject and len(numbers) > 1]
