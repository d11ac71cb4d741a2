"""Arrays and MNE objects from Python, in one .npz file that every process of a job can read."""

import hashlib
import json
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from numpy.typing import NDArray

from hwtrain.errors import UserError, check_number
from hwtrain.recordings.events import Event
from hwtrain.recordings.formats.arrays import MemorySource
from hwtrain.recordings.formats.fif import RawSource
from hwtrain.recordings.formats.mne_source import channels_of, subject_of
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.source import Source
from hwtrain.utils.files import check_archive

_WANTED = "Give (segments_v, labels), (segments_v, labels, subjects), MNE's Epochs or Raw, or a list of either."
_REMEDY = "Give a file that hwtrain.train wrote to data.root."


class _Group(NamedTuple):
    """Segments that share their channels, or one continuous recording."""

    signals_v: NDArray[Any]  # (segments, channels, samples)
    sample_rate_hz: float
    subjects: Sequence[str | None]
    labels: Sequence[str] | None = None
    events: Sequence[tuple[float, float, str]] | None = None
    channels: Sequence[str] | None = None
    unfit: Sequence[str] | None = None  # for each channel that is no usable brain signal, the reason
    parts: Sequence[tuple[float, float]] | None = None  # of a recording with gaps or joins
    start: str | None = None
    notes: Sequence[str] = ()


def write_bundle(path: Path, data: Any, sample_rate_hz: float | None) -> int | None:
    """Write the data to a file. Return the length of the shortest segment, or None for continuous recordings."""
    objects = list(data) if isinstance(data, list | tuple) else [data]
    if objects and all(map(is_mne, objects)):
        groups = [_from_mne(f"recording {number}", item) for number, item in enumerate(objects)]
    elif isinstance(data, list | tuple) and len(data) in (2, 3):
        groups = [_from_arrays(sample_rate_hz, *data)]
    else:
        raise UserError(f"data is a {type(data).__name__} that cannot be trained on. {_WANTED}")
    if len({group.labels is None for group in groups}) > 1:
        raise UserError("data mixes Epochs and Raw. Give one kind.")
    arrays: dict[str, Any] = {str(k): np.asarray(group.signals_v, np.float32) for k, group in enumerate(groups)}
    np.savez(path, about=json.dumps([group[1:] for group in groups]), **arrays)
    return None if groups[0].labels is None else min(group.signals_v.shape[-1] for group in groups)


def read_bundle(path: Path) -> tuple[list[Recording], list[str]]:
    """Return the recordings in a file from `write_bundle`, and the names of the segments' classes, if any."""
    return _recordings(_groups_in(path))


def is_mne(item: object) -> bool:
    """Return whether this is one of MNE's objects with a signal, such as `Raw` or `Epochs`."""
    return hasattr(item, "info") and hasattr(item, "ch_names")


def sources_of(item: Any) -> list[Source]:
    """Return MNE's `Raw`, or each of its `Epochs`, as it is read for training."""
    return [recording.source for recording in _recordings([_from_mne("the recording", item)])[0]]


def hold_same_data(one: Path, other: Path) -> bool:
    """Return whether two files are bundles with the same signals, channels, labels and subjects."""
    try:
        return list(map(_identity, _groups_in(one))) == list(map(_identity, _groups_in(other)))
    except UserError:
        return False


def _recordings(groups: Sequence[_Group]) -> tuple[list[Recording], list[str]]:
    classes = list(dict.fromkeys(label for group in groups for label in group.labels or ()))
    classes.sort(key=float if all(name.removeprefix("-").isdecimal() for name in classes) else str)
    recordings: list[Recording] = []
    for group in groups:
        for index, signal_v in enumerate(group.signals_v):
            name = f"{'recording' if group.labels is None else 'segment'} {len(recordings)}"
            source = MemorySource(name, signal_v, group.sample_rate_hz, group.channels, group.parts)
            source.files, source.notes = [], list(group.notes)
            source.start = datetime.fromisoformat(group.start) if group.start else None
            if group.unfit:
                source.mark_unfit(group.unfit)
            label = None if group.labels is None else classes.index(group.labels[index])
            events = None if group.events is None else [Event(*event) for event in group.events]
            recordings.append(Recording(name, source, label, events, group.subjects[index]))
    return recordings, classes


def _from_arrays(sample_rate_hz: float | None, segments: Any, labels: Any, subjects: Any = None) -> _Group:
    if sample_rate_hz is None:
        raise UserError('arrays do not state their sampling rate. Add "data.sample_rate_hz=HZ".')
    check_number("data.sample_rate_hz", sample_rate_hz, above=0)
    try:
        signals_v = _as_array(segments)
    except ValueError as error:
        raise UserError("the segments differ in shape. Cut them to one length.") from error
    if signals_v.dtype.kind not in "iuf" or signals_v.ndim not in (2, 3) or not signals_v.size:
        raise UserError(
            f"the segments are {signals_v.dtype} of {signals_v.shape}. Give numbers of (segments, channels, samples)."
        )
    count = len(signals_v)
    names = [None] * count if subjects is None else _names("subjects", subjects, count)
    return _Group(
        signals_v.reshape(count, -1, signals_v.shape[-1]), sample_rate_hz, names, _names("labels", labels, count)
    )


def _from_mne(name: str, item: Any) -> _Group:
    if hasattr(item, "event_id"):
        return _from_epochs(item)
    if not hasattr(item, "annotations"):
        raise UserError(f"data is an {type(item).__name__}, which has no labels. {_WANTED}")
    source = RawSource(name, item)
    rate_hz, channels = source.channels[0].sample_rate_hz, range(len(source.channels))
    parts_v = [
        source.read(index, channels, 0, round(part.duration_s * rate_hz)) for index, part in enumerate(source.parts)
    ]
    return _Group(
        np.concatenate(parts_v, axis=1, dtype=np.float32)[None],
        rate_hz,
        [source.subject],
        events=source.annotations,
        channels=[channel.name for channel in source.channels],
        unfit=[channel.unfit for channel in source.channels],
        parts=None if source.parts == [(0, item.n_times / rate_hz)] else source.parts,
        start=source.start.isoformat() if source.start else None,
        notes=source.notes,
    )


def _from_epochs(epochs: Any) -> _Group:
    signals_v = epochs.get_data(picks=epochs.ch_names)  # first, since reading drops bad epochs
    if not len(signals_v):
        raise UserError("data has Epochs that were all dropped. Leave them out, or see their drop_log.")
    names = {code: name for name, code in epochs.event_id.items()}
    labels = [str(names[code]) for code in epochs.events[:, 2]]
    rate_hz, subjects = float(epochs.info["sfreq"]), [subject_of(epochs.info)] * len(labels)
    unfit = [channel.unfit for channel in channels_of(epochs.info)]
    return _Group(signals_v, rate_hz, subjects, labels, None, epochs.ch_names, unfit)


def _groups_in(path: Path) -> list[_Group]:
    check_archive(path, _REMEDY)
    try:
        with np.load(path) as file:
            return [_Group(file[str(k)], *about) for k, about in enumerate(json.loads(file["about"].item()))]
    except (KeyError, TypeError, ValueError) as error:
        raise UserError(f"{path} holds other arrays. {_REMEDY}") from error


def _identity(group: _Group) -> _Group:
    """Return a group without what does not change its windows or labels: its start, and the wording of its notes."""
    return group._replace(
        signals_v=cast(Any, (group.signals_v.shape, hashlib.sha256(group.signals_v.tobytes()).digest())),
        events=group.events and sorted((round(onset, 6), round(time, 6), label) for onset, time, label in group.events),
        unfit=["unfit" if reason else "" for reason in group.unfit or ()],
        start=None,
        notes=(),
    )


def _as_array(values: Any) -> NDArray[Any]:
    return np.asarray(values.detach().cpu() if isinstance(values, torch.Tensor) else values)


def _names(what: str, values: Any, count: int) -> list[str]:
    array = _as_array(values)
    if array.shape not in ((count,), (count, 1)):
        raise UserError(f"the {what} have a shape of {array.shape}. Give one for each of the {count:,} segments.")
    names = array.ravel().tolist()
    if any(name is None or name != name or name == "" for name in names):
        raise UserError(f"some {what} are missing. Leave out those segments.")
    if what == "labels" and any(isinstance(name, float) and not name.is_integer() for name in names):
        raise UserError("the labels have fractions. Give each segment's class, as a whole number or a name.")
    return [str(int(name) if isinstance(name, float) and name.is_integer() else name) for name in names]
