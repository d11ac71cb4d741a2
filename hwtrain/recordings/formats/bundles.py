"""Arrays and MNE objects from Python, in one .npz file that every process of a job can read."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from hwtrain.errors import UserError, check_number
from hwtrain.recordings.events import Event
from hwtrain.recordings.formats.arrays import MemorySource
from hwtrain.recordings.formats.mne_source import BRAIN_TYPES
from hwtrain.recordings.recording import Recording
from hwtrain.utils.files import check_archive

_WANTED = "Give (segments_v, labels), (segments_v, labels, subjects), MNE's Epochs or Raw, or a list of either."


class _Group(NamedTuple):
    """Segments that share their channels, or one continuous recording."""

    signals_v: NDArray[Any]  # (segments, channels, samples)
    sample_rate_hz: float
    subjects: Sequence[str | None]
    labels: Sequence[str] | None = None
    events: Sequence[tuple[float, float, str]] | None = None
    channels: Sequence[str] | None = None
    unfit: Sequence[str] | None = None  # for each channel that is no usable brain signal, the reason


def write_bundle(path: Path, data: Any, sample_rate_hz: float | None) -> int | None:
    """Write the data to a file. Return the length of the shortest segment, or None for continuous recordings."""
    objects = list(data) if isinstance(data, list | tuple) else [data]
    if objects and all(hasattr(item, "info") and hasattr(item, "ch_names") for item in objects):
        groups = [_from_mne(item) for item in objects]
    elif isinstance(data, list | tuple) and len(data) in (2, 3):
        groups = [_from_arrays(sample_rate_hz, *data)]
    else:
        raise UserError(f"data is a {type(data).__name__} that cannot be trained on. {_WANTED}")
    if len({group.labels is None for group in groups}) > 1:
        raise UserError("data mixes Epochs and Raw. Give one kind.")
    arrays: dict[str, Any] = {str(index): group.signals_v.astype(np.float32) for index, group in enumerate(groups)}
    np.savez(path, about=json.dumps([group[1:] for group in groups]), **arrays)
    return None if groups[0].labels is None else min(group.signals_v.shape[-1] for group in groups)


def read_bundle(path: Path) -> tuple[list[Recording], list[str]]:
    """Return the recordings in a file from `write_bundle`, and the names of the segments' classes, if any."""
    check_archive(path, remedy := "Give a file that hwtrain.train wrote to data.root.")
    try:
        with np.load(path) as file:
            groups = [_Group(file[str(k)], *about) for k, about in enumerate(json.loads(file["about"].item()))]
    except (KeyError, TypeError, ValueError) as error:
        raise UserError(f"{path} holds other arrays. {remedy}") from error
    classes = list(dict.fromkeys(label for group in groups for label in group.labels or ()))
    classes.sort(key=float if all(name.removeprefix("-").isdecimal() for name in classes) else str)
    recordings: list[Recording] = []
    for group in groups:
        for index, signal_v in enumerate(group.signals_v):
            name = f"{'recording' if group.labels is None else 'segment'} {len(recordings)}"
            source = MemorySource(name, signal_v, group.sample_rate_hz, group.channels)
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


def _from_mne(item: Any) -> _Group:
    subject, rate_hz = (item.info.get("subject_info") or {}).get("his_id"), float(item.info["sfreq"])
    unfit = [
        "marked as bad" if name in item.info["bads"] else "" if kind in BRAIN_TYPES else f"of type {kind}"
        for name, kind in zip(item.ch_names, item.get_channel_types(), strict=True)
    ]
    signals_v = item.get_data(picks=item.ch_names)  # first, since reading drops bad epochs
    if hasattr(item, "event_id"):
        names = {code: name for name, code in item.event_id.items()}
        labels = [str(names[code]) for code in item.events[:, 2]]
        return _Group(signals_v, rate_hz, [subject] * len(labels), labels, None, item.ch_names, unfit)
    if not hasattr(item, "annotations"):
        raise UserError(f"data is an {type(item).__name__}, which has no labels. {_WANTED}")
    # MNE counts from the start of the acquisition, which a cropped recording no longer has.
    events = [
        (float(mark["onset"] - item.first_time), float(mark["duration"]), str(mark["description"]))
        for mark in item.annotations
    ]
    return _Group(signals_v[None], rate_hz, [subject], None, events, item.ch_names, unfit)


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
