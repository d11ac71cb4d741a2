"""`hwtrain inspect`: what was understood of a file or a corpus. It needs neither torch nor Hydra."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import yaml

from hwtrain.errors import UserError, check_keys, check_names
from hwtrain.files import files_below
from hwtrain.recordings.channels import left_out, listed, usable
from hwtrain.recordings.events import names_background
from hwtrain.recordings.layouts import chbmit, folder, swec, tusz
from hwtrain.recordings.quality import Quality
from hwtrain.recordings.recording import Recording, counted, some_of
from hwtrain.recordings.signal import Signal
from hwtrain.recordings.source import Absent, Hints
from hwtrain.report.console import print_lines, print_table

_SCAN_BYTES = 1 << 28  # larger corpora are not read for NaN and flat stretches, so that the answer is quick
_MOST_ROWS = 50


def inspect(arguments: Sequence[str], as_json: bool) -> None:
    """Print what is understood of the files or folders in `arguments`, which may also hold data.KEY=VALUE settings."""
    settings = [word for word in arguments if word.lstrip("+").startswith("data.") and "=" in word]
    if not (paths := [Path(word).expanduser() for word in arguments if word not in settings]):
        raise UserError("a path is missing. Give a recording or a folder: hwtrain inspect FILE_OR_DIR.")
    described, notes = [], []
    for path in paths:
        layout, contents = _read(path, _settings(settings))
        present = [recording.source for recording in contents.recordings if not isinstance(recording.source, Absent)]
        scanned = sum(file.stat().st_size for source in present for file in source.files) <= _SCAN_BYTES
        described += [_described(recording, layout, contents.classes, scanned) for recording in contents.recordings]
        notes += contents.notes + [f"{path} is large, so it was not read for NaN and flat stretches."] * (not scanned)
    if as_json:
        print(json.dumps({"recordings": described, "notes": notes}, indent=2, allow_nan=False))
    elif len(described) == 1:
        _print_one(described[0], notes)
    else:
        _print_many(described, notes)


def _settings(arguments: Sequence[str]) -> dict[str, Any]:
    settings = {}
    for key, _, value in (word.lstrip("+").removeprefix("data.").partition("=") for word in arguments):
        try:
            settings[key] = yaml.safe_load(value)
        except yaml.YAMLError as error:
            raise UserError(f"data.{key}={value} cannot be parsed. Put text in inner quotes.") from error
    check_keys("data", settings, [*(field.name for field in fields(Hints)), "classes", "positive", "exclude"])
    return settings


def _read(path: Path, settings: dict[str, Any]) -> tuple[str, folder.Found]:
    """The layout, as its `data=` is called, and the recordings."""
    if not path.exists():
        raise UserError(f"{path} does not exist. Give a recording or a folder.")
    classes, exclude = (check_names(f"data.{key}", settings.pop(key, None)) for key in ("classes", "exclude"))
    root, positive = path if path.is_dir() else path.parent, str(settings.pop("positive", None) or "")
    names = [file.name for file in (files_below(path) if path.is_dir() else root.iterdir())]
    for layout, mark, read in (
        ("chbmit", chbmit.SUMMARY, chbmit.read_chbmit),
        ("swec", swec.INFO, swec.read_swec),
        ("tusz", tusz.LABEL_FILE, tusz.read_tusz),
    ):
        if any(map(mark.fullmatch, names)):
            whole = path.is_dir() or (layout != "tusz" and mark.fullmatch(path.name))
            if recordings := [recording for recording in read(root) if whole or recording.source.path == path]:
                return layout, folder.Found(recordings)
    skip = folder.left_out(path, exclude)
    return "folder", folder.read_folder(path, Hints(**settings), classes=classes, positive=positive, skip=skip)


def _described(recording: Recording, layout: str, classes: Sequence[str], scanned: bool) -> dict[str, Any]:
    source, names = recording.source, listed(recording.source)
    notes = [f"It {note}." for note in source.notes]
    if dummies := len(source.channels) - len(names):
        notes.append(f"It has {counted(dummies, 'dummy channel')}.")
    if unwanted := [f"{name} ({why})" for name, why in left_out(source).items()]:
        notes.append(f"These channels are used only if data.channels names them: {', '.join(unwanted)}.")
    if len(source.stretches) > 1:
        notes.append(f"It has {counted(len(source.stretches) - 1, 'gap')}.")
    events = recording.events if recording.events is not None else source.annotations or ()
    if late := [event for event in events if event.onset_s > source.duration_s]:
        notes.append(f"It has {counted(len(late), 'event')} after its end.")
    if scanned and not isinstance(source, Absent):
        notes += _quality(recording)
    return {
        "path": str(source.path),
        "layout": layout,
        "sample_rate_hz": source.sample_rate_hz,
        "duration_s": round(source.duration_s, 9),
        "channels": list(names),
        "channel_rates_hz": [source.channels[index].sample_rate_hz for index in names.values()],
        "events": [event._asdict() for event in events if not names_background(event.label)],
        "labelled": recording.label is not None or recording.events is not None or bool(events),
        "class": None if recording.label is None else classes[recording.label],
        "subject": recording.subject,
        "start": source.start and source.start.isoformat(),
        "notes": notes,
    }


def _quality(recording: Recording) -> list[str]:
    source, channels = recording.source, usable(recording.source)
    signal = Signal(source, [((index, 1),) for index in channels.values()], source.sample_rate_hz)
    length = max(round(source.sample_rate_hz), 16)
    length = max(min(length, *map(signal.samples, range(len(source.stretches)))), 16)
    quality = Quality(list(channels), length / source.sample_rate_hz)
    for piece in signal.pieces(length):
        quality.usable(source.path.name, signal, piece.flat, piece.not_finite)
    return quality.notes()


def _print_one(recording: dict[str, Any], notes: list[str]) -> None:
    start = f", from {recording['start'].replace('T', ' ')}" if recording["start"] else ""
    channels = [
        name if rate_hz == recording["sample_rate_hz"] else f"{name} ({rate_hz:g} Hz)"
        for name, rate_hz in zip(recording["channels"], recording["channel_rates_hz"], strict=True)
    ]
    print_lines(
        f"{recording['path']}: {recording['duration_s']:,.2f} s at {recording['sample_rate_hz']:g} Hz{start}",
        f"Channels ({len(channels)}): {', '.join(channels)}",
        f"Events: {len(recording['events'])}"
        if recording["labelled"]
        else "Events: not known, as no labels were found",
    )
    rows = [
        [event["label"], f"{event['onset_s']:,.3f}", f"{event['duration_s']:,.3f}"] for event in recording["events"]
    ]
    print_table(["Label", "Onset (s)", "Duration (s)"], rows, _MOST_ROWS)
    print_lines(*recording["notes"], *notes)


def _print_many(described: list[dict[str, Any]], notes: list[str]) -> None:
    rows = [
        [
            Path(recording["path"]).name,
            recording["subject"] or "",
            f"{recording['sample_rate_hz']:g}",
            f"{recording['duration_s']:,.1f}",
            str(len(recording["channels"])),
            recording["class"] or (str(len(recording["events"])) if recording["labelled"] else "no labels"),
        ]
        for recording in described
    ]
    print_table(["Recording", "Subject", "Hz", "Seconds", "Channels", "Class or events"], rows, _MOST_ROWS)
    hours = sum(recording["duration_s"] for recording in described) / 3600
    layouts = (recording["layout"] for recording in described)
    lines = [f"{len(described):,} recordings, {hours:,.2f} h in all, for data={some_of(layouts)}."]
    for name, count in Counter(recording["class"] for recording in described if recording["class"]).items():
        lines.append(f"{name}: {count:,} segments")
    by_label: dict[str, list[tuple[str, float]]] = {}
    by_note: dict[str, list[str]] = {}
    for recording in described:
        for event in recording["events"]:
            by_label.setdefault(event["label"], []).append((recording["path"], event["duration_s"]))
        for note in recording["notes"] + ["No labels were found."] * (not recording["labelled"]):
            by_note.setdefault(note, []).append(Path(recording["path"]).name)
    for label, events in by_label.items():
        files, seconds = {path for path, _ in events}, sum(duration_s for _, duration_s in events)
        lines.append(
            f"{label}: {counted(len(events), 'event')} in {counted(len(files), 'file')}, {seconds:,.6g} s in all"
        )
    print_lines(*lines, *(f"{some_of(names)}: {note}" for note, names in by_note.items()), *notes)
