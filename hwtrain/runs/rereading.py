"""Reopening a run whose files are read better today than when it was trained.

Such a run knows each recording only by one digest of its signal and its labels. Where the labels of that time can be
told from today's, the signal is checked with them. Where they cannot, a difference is reported and not refused.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, combinations
from typing import Any

import numpy as np
import torch
from torch import Tensor

from hwtrain.config.access import Config, build
from hwtrain.errors import UserError
from hwtrain.evaluation.splits import Split, make_folds
from hwtrain.recordings.events import united
from hwtrain.recordings.formats.delimited import TextSource
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.source import Stretch
from hwtrain.recordings.windowing.cutting import digest_of
from hwtrain.recordings.windowing.plan import Kept, Plan
from hwtrain.runs.saved import SavedRun, not_its_data, saved_folds
from hwtrain.training.corpus import Corpus, Task, task_kind
from hwtrain.utils.notes import some_of, tolerating

_AGAIN = "The scores are those of the old weights on what is read today. Train again before you rely on them."
_AS_SEGMENTS = (
    "The run took its folders for classes, and the folder's events are read now. Its models or folds do not suit "
    "those, so these scores are still for the folders. Train again to detect the events."
)
_MOST_LABELS = 10  # whose every subset is tried


def reread(run: SavedRun, config: Config) -> tuple[Corpus, Split]:
    """Return the corpus with the run's recordings, channels, rate and window, and the run's folds.

    What differs from the run's training is the first of the corpus's notes.
    """
    task, corpus = run.task(), build(config, "data")
    with tolerating():
        recordings = list(corpus.read())
    had_events = task_kind(task.kind).event_criterion is not None
    if had_events or recordings[0].label is not None or "classes" not in config["data"]:
        return corpus, _split(run, corpus, recordings)
    # Its folders were taken for classes, since its events went unnoticed.
    if (len(task.classes), task.positive) == (2, 1):
        with suppress(UserError):
            change = f"it learnt to tell the folders {some_of(task.classes)} apart, and is scored on the events"
            make_folds(corpus, (split := _split(run, corpus, recordings, [change])).window_folds, 0)
            return corpus, split
    corpus = build(config, "data", classes=list(task.classes), events=None)
    with tolerating():
        split = _split(run, corpus, list(corpus.read()))
    corpus.notes.insert(0, _AS_SEGMENTS)
    return corpus, split


def _split(run: SavedRun, corpus: Corpus, recordings: list[Recording], known: Sequence[str] = ()) -> Split:
    task, saved = run.task(), run.recordings()
    added = [r for r in recordings if r.name not in saved and r.timeline is None and _may_differ(r)]
    recordings = [recording for recording in recordings if recording not in added] or recordings
    differences = [f"{some_of(r.name for r in added)} is read now, and is left out"] * bool(added)
    if retimed := [recording.name for recording in recordings if _retime(recording, task)]:
        differences.append(
            f"the rate of {some_of(retimed)} was misread, and is kept, since it leaves no window otherwise"
        )
    kept = Kept(task.channels, task.sample_rate_hz, task.window_samples, frozenset(saved))
    corpus.plan = Plan(recordings, replace(corpus.recipe, kept=kept))
    differences += [*known, *corpus.plan.changes, *_compare(run, corpus, saved)]
    folds = [
        _folds_of(recording, saved[recording.name]["test_fold"], count)
        for recording, count in zip(corpus.recordings, corpus.windows.recordings.bincount().tolist(), strict=True)
    ]
    split = Split(run.split_name(), torch.cat(folds))
    if split.name == "subject" and (shared := _subjects_in_several_folds(corpus, folds)):
        differences.append(f"under several spellings, {some_of(shared)} lay in training and test alike, which flatters")
    if differences:
        corpus.notes.insert(0, f"The data is not read as when the run was trained: {'; '.join(differences)}. {_AGAIN}")
    return split


def _compare(run: SavedRun, corpus: Corpus, saved: dict[str, Any]) -> list[str]:
    """Phrases on the recordings that differ. One that no better reading explains is an error."""
    cut, planned = corpus.cut, {recording.name: recording for recording in corpus.plan.recordings}
    doubtful = {r.timeline for r in planned.values() if r.timeline and (_may_differ(r) or r.untaken)}
    relabelled, other, lost = [], [], []
    for recording, digest, signal_digest in zip(cut.recordings, cut.digests, cut.signal_digests, strict=True):
        if recording.name not in saved:
            raise not_its_data(run.folder, recording.name, "is new")
        if (then := saved[recording.name]["digest"]) == digest:
            continue
        if then in _former_digests(recording, signal_digest, getattr(corpus, "instant_s", 0.0)):
            relabelled.append(recording.name)
        elif _may_differ(recording) or recording.timeline in doubtful:
            other.append(recording.name)
        else:
            raise not_its_data(run.folder, recording.name, "has changed")
    for name in sorted(saved.keys() - {recording.name for recording in cut.recordings}):
        is_left_out = any(name in note and "left out, as each" in note for note in corpus.notes)
        if not is_left_out and not (
            name in planned and (_may_differ(planned[name]) or planned[name].timeline in doubtful)
        ):
            raise not_its_data(run.folder, name, "is missing")
        lost.append(name)
    return [
        *[f"the labels of {some_of(relabelled)} are corrected"] * bool(relabelled),
        *[f"the labels or the samples of {some_of(other)} differ, unless those files were changed"] * bool(other),
        *[f"{some_of(lost)} gives no windows now"] * bool(lost),
    ]


def _may_differ(recording: Recording) -> bool:
    """Whether the earlier readers may have given what cannot be worked out now. A reader notes what it mends."""
    source, labels = recording.source, {event.label for event in (*(recording.events or ()), *recording.untaken)}
    is_mended = isinstance(source, TextSource) or any(not note.startswith("states no unit") for note in source.notes)
    has_instants = any(not event.duration_s for event in (*recording.untaken, *(source.annotations or ())))
    has_channels = any("@@" in event.label for event in source.annotations or ())
    return recording.misreadable or is_mended or has_instants or has_channels or len(labels) > _MOST_LABELS


def _former_digests(recording: Recording, signal_digest: str, instant_s: float) -> Iterator[str]:
    """The recording's digest with any of its labels taken as positive, and as a segment."""
    listed = [*(recording.events or ()), *recording.untaken]
    labels = sorted({event.label for event in listed})[:_MOST_LABELS]
    for taken in chain.from_iterable(combinations(labels, count) for count in range(len(labels) + 1)):
        events = [event for event in listed if event.label in taken]
        spans_s = united((event.onset_s, event.onset_s + (event.duration_s or instant_s)) for event in events)
        yield digest_of(signal_digest, None, 0.0, np.array(spans_s))
    if recording.misreadable:
        yield from (digest_of(signal_digest, label, 0.0, np.empty((0, 2))) for label in (None, *range(_MOST_LABELS)))


def _retime(recording: Recording, task: Task) -> bool:
    """Give a text file the run's rate, if its true rate would leave nothing to score."""
    source = recording.source
    if not isinstance(source, TextSource) or source.duration_s >= task.window_s:
        return False
    slower = source.sample_rate_hz / task.sample_rate_hz
    if slower < 5 or slower * source.duration_s < task.window_s:
        return False
    source.channels = [channel._replace(sample_rate_hz=task.sample_rate_hz) for channel in source.channels]
    source.stretches = [Stretch(slower * onset_s, slower * duration_s) for onset_s, duration_s in source.stretches]
    return True


def _folds_of(recording: Recording, test_fold: Any, count: int) -> Tensor:
    """The fold of each window, where a recording has more or fewer of them than it had."""
    folds = saved_folds(test_fold, count)
    if isinstance(recording.source, TextSource):  # the same samples, at another rate
        return folds[torch.arange(count) * len(folds) // count]
    return folds[torch.arange(count).clamp(max=len(folds) - 1)]


def _subjects_in_several_folds(corpus: Corpus, folds: list[Tensor]) -> list[str]:
    by_subject: dict[str, set[int]] = {}
    for recording, its_folds in zip(corpus.recordings, folds, strict=True):
        by_subject.setdefault(recording.subject or "", set()).update(its_folds.unique().tolist())
    return [subject for subject, numbers in by_subject.items() if subject and len(numbers) > 1]
