"""One pass over a corpus, which puts its signal in a store and labels its windows."""

import hashlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from hwtrain.errors import UserError
from hwtrain.recordings.checks.quality import Quality
from hwtrain.recordings.events import united
from hwtrain.recordings.labels import BACKGROUND, UNUSED, Labelling
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.source import Samples
from hwtrain.recordings.store import Store
from hwtrain.recordings.windowing.features import FEATURES, cached_features
from hwtrain.recordings.windowing.plan import Plan, with_progress
from hwtrain.recordings.windowing.windows import Windows
from hwtrain.utils.notes import some_of

_UNBROKEN_WINDOWS = 1.9  # windows are consecutive, even across files, if they start within so many lengths


@dataclass(frozen=True, eq=False)
class Cut:
    """A corpus after it was cut into labelled windows, with notes on what was left out."""

    recordings: Sequence[Recording]  # those that have windows
    windows: Windows
    digests: Sequence[str]  # of each recording's signal and labels
    signal_digests: Sequence[str]  # of the signal alone
    seizures_s: Sequence[Samples]  # for each recording, all seizures on its timeline, as (seizures, 2)
    notes: Sequence[str]


class _Stored(NamedTuple):
    starts: NDArray[np.int64]
    onsets_s: Samples
    digest: str


def cut(plan: Plan, labelling: Labelling, positive: int, is_screened: bool = True) -> Cut:
    """Read every recording of the plan, store its signal, and label its windows. `positive` is a class's index.

    If `is_screened`, whatever seems to be in another unit is first taken out of the plan, and counters are refused.
    """
    if is_screened := is_screened and not plan.recipe.pinned:
        plan.check_sizes()
    recipe, quality = plan.recipe, Quality(plan.channels, plan.window_s)
    frames_per_window = 2 * len(FEATURES) if recipe.features else plan.window_samples
    counts = {recording: signal.window_count(plan.window_samples) for recording, signal in plan.signals.items()}
    store, stored = Store(len(plan.channels), frames_per_window * sum(counts.values())), {}
    for recording in with_progress([recording for recording in counts if counts[recording]], "Reading"):
        if len((entry := _store(recording, plan, store, quality)).starts):
            stored[recording] = entry
    if is_screened:
        quality.refuse_counters()
    notes = quality.notes()
    if recipe.hints:
        notes += _drop_duplicates(stored, recipe.pinned.names if recipe.pinned else ())
    if not stored:
        raise UserError(f"no recording has a usable window. {' '.join(notes)}")
    return _labelled(plan, labelling, stored, store, positive, notes)


def _digest(signal_digest: str, recording: Recording, seizures_s: Samples) -> str:
    """Return the digest of a recording's signal and labels, by which a saved run recognises it."""
    known = recording.label, round(recording.clock_s, 3), seizures_s.round(3).tolist()
    return hashlib.sha256(repr((signal_digest, known)).encode()).hexdigest()[:16]


def _store(recording: Recording, plan: Plan, store: Store, quality: Quality) -> _Stored:
    signal, length, recipe = plan.signals[recording], plan.window_samples, plan.recipe
    settings = recipe.hints, signal.keeps_corrupt
    chunks = cached_features(signal, length, settings) if recipe.features else signal.chunks(length)
    digest, starts, onsets_s = hashlib.sha256(), [], []
    for _, part in groupby(chunks, lambda chunk: chunk.part):
        for chunk in part:
            frames = np.ascontiguousarray(chunk.signals_v.transpose(0, 2, 1), "<f4")
            usable = quality.usable(recording.name, signal, chunk.flat, chunk.not_finite)
            if not recipe.features:
                quality.examine(recording.name, chunk)
            starts.append(store.frames + frames.shape[1] * usable.nonzero()[0])
            onsets_s.append(recording.clock_s + chunk.onsets_s[usable])
            store.append(frames)
            digest.update(frames.data)
        store.append(np.zeros(store.channels, np.float32))  # so that windows on both sides of a gap are not adjacent
    return _Stored(np.concatenate(starts), np.concatenate(onsets_s), digest.hexdigest())


def _drop_duplicates(stored: dict[Recording, _Stored], kept: Collection[str]) -> list[str]:
    """Remove recordings with identical signals, since a copy could be tested on a model trained on its original.

    Those in `kept`, which a saved run was trained on, stay. Return notes on the others.
    """
    copies: dict[str, list[Recording]] = {}
    for recording, entry in stored.items():
        copies.setdefault(entry.digest, []).append(recording)
    repeated, contradictory = [], []
    for first, *others in copies.values():
        if all((other.label, other.events) == (first.label, first.events) for other in others):
            repeated += others
        else:
            contradictory += [first, *others]
    notes = []
    for copied, cause in ((repeated, "to others"), (contradictory, "but labelled differently")):
        if recordings := [recording for recording in copied if recording.name not in kept]:
            names = some_of(recording.name for recording in recordings)
            notes.append(f"These recordings are identical {cause}, and were left out: {names}.")
        for recording in recordings:
            del stored[recording]
    return notes


def _labelled(
    plan: Plan, labelling: Labelling, stored: dict[Recording, _Stored], store: Store, positive: int, notes: list[str]
) -> Cut:
    timelines: dict[object, list[Recording]] = {}
    # On a timeline, the seizures of a recording that is left out still label its neighbours.
    for recording in (
        recording for recording in plan.recordings if recording.timeline or recording not in plan.left_out
    ):
        timelines.setdefault(recording.timeline or recording, []).append(recording)
    columns: list[tuple[NDArray[Any], ...]] = []
    kept: list[Recording] = []
    digests, seizures, counted, position = [], [], 0, 0
    for recordings in timelines.values():
        spans = ((r.clock_s + event.onset_s, r.clock_s + event.end_s) for r in recordings for event in r.events or ())
        seizures_s = np.array(united(spans)).reshape(-1, 2)
        if present := sorted(
            (recording for recording in recordings if recording in stored), key=lambda recording: recording.clock_s
        ):
            starts, onsets_s = (np.concatenate([stored[recording][k] for recording in present]) for k in (0, 1))
            owners = np.repeat(np.arange(len(present)), [len(stored[recording].starts) for recording in present])
            labels, episodes = labelling.label(present[0], onsets_s, plan.window_s, seizures_s, positive)
            used = episodes != UNUSED
            numbers, owners = np.unique(owners[used], return_inverse=True)
            steps = 1 + (np.diff(onsets_s[used], prepend=-np.inf) > _UNBROKEN_WINDOWS * plan.window_s)
            positions, episodes = position + steps.cumsum(), np.where(episodes >= 0, counted + episodes, BACKGROUND)
            columns.append((starts[used], labels[used], len(kept) + owners, onsets_s[used], positions, episodes[used]))
            position += int(steps.sum())
            for recording in (present[number] for number in numbers):
                digests.append(_digest(stored[recording].digest, recording, seizures_s))
                kept.append(recording)
                seizures.append(seizures_s)
        counted += len(seizures_s) + (recordings[0].label == positive)
    halves = plan.recipe.features
    length = len(FEATURES) if halves else plan.window_samples
    tensors = [torch.from_numpy(np.concatenate(column)) for column in zip(*columns, strict=True)]
    windows = Windows(store, length, tensors[0], tensors[1], tensors[2], tensors[3], tensors[4], tensors[5], halves)
    if plan.recordings[0].label is None and (lost := counted - len(windows.episodes[windows.episodes >= 0].unique())):
        notes.append(f"{lost} of {counted} events have no window: {labelling.why_events_are_lost}.")
    return Cut(kept, windows, digests, [stored[recording].digest for recording in kept], seizures, notes)
