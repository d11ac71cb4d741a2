"""`hwtrain inspect`: show how a file or a corpus is read. It imports neither torch nor Hydra."""

import json
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

from hwtrain.config.yaml_files import load_yaml
from hwtrain.errors import UserError, check_keys, check_names
from hwtrain.recordings.annotations.hfo_marks import marks_of
from hwtrain.recordings.annotations.targets import check_untaken, choose_targets, positive_class, tally, tally_sentences
from hwtrain.recordings.channels import channel_list, is_excluded, listed, usable
from hwtrain.recordings.checks.description import described, events_of
from hwtrain.recordings.events import Event
from hwtrain.recordings.layouts import chbmit, folder, subjects, swec, tusz
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.source import Absent, Hints, Source
from hwtrain.recordings.tables.choices import Columns
from hwtrain.recordings.windowing.bad_channels import avoiding_bad, without_bad_marks
from hwtrain.recordings.windowing.matching import check_exclusions, match_channels
from hwtrain.recordings.windowing.preview import PREVIEW_KEYS, Preview, preview
from hwtrain.report.console import print_lines, print_table
from hwtrain.utils.files import files_below, write_bytes
from hwtrain.utils.notes import collecting, counted, some_of

_SCAN_BYTES = 1 << 28  # larger corpora are not checked for corrupt, NaN and flat signal, so that the answer is quick
_MOST_ROWS = 50
_MOST_DRAWN = 200
_TEXT_KEYS = ("events", "subject_pattern", "subject_table", "positive")
_FLAGS = ("partial", "prefer_tables")
_KEYS_OF_ALL_LAYOUTS = (*_TEXT_KEYS, "patients", "channels", "exclude_channels")
_KEYS = (*_KEYS_OF_ALL_LAYOUTS, "classes", "exclude", *_FLAGS, *PREVIEW_KEYS)


class _Inspected(NamedTuple):
    """A recording with its entry in the JSON, its channels in use, and its positive (`taken`) and other events."""

    recording: Recording
    entry: dict[str, Any]
    channels: dict[str, int]
    taken: list[Event]
    others: list[Event]


def inspect(arguments: Sequence[str], as_json: bool, page: str | None = None) -> None:
    """Print how the files or folders in `arguments` are read. `arguments` may also hold data.KEY=VALUE settings."""
    words = [word for word in arguments if word.lstrip("+").startswith("data.") and "=" in word]
    if not (paths := [Path(word).expanduser() for word in arguments if word not in words]):
        raise UserError("a path is missing. Give a recording or a folder: hwtrain inspect FILE_OR_DIR.")
    if page is not None and not page.lower().endswith((".html", ".htm")):
        raise UserError(f"--page {page} is not the name of a page. Give one that ends in .html.")
    settings, inspected, notes, left_out = _settings(words), list[_Inspected](), list[str](), dict[str, str]()
    labels: list[dict[str, Any]] = []
    training: dict[str, dict[str, Any]] = {}
    for path in paths:
        with collecting(notes):
            layout, contents = _read(path, settings)
        notes += contents.notes
        labels += _classes(contents, settings.get("positive"))
        inspected += (of_path := _inspect_recordings(path, layout, contents, settings, notes))
        training[str(path)], strays, decisions = _preview(layout, of_path, settings)
        left_out |= {str(path / name): reason for name, reason in (contents.left_out | strays).items()}
        notes += decisions
    entries = [each.entry for each in inspected]
    labels += tally((e for each in inspected for e in each.taken), (e for each in inspected for e in each.others))
    if page is not None:
        notes += _write_page(
            Path(page).expanduser(), inspected, [*_totals(entries), *tally_sentences(labels)], notes, settings
        )
    if as_json:
        content = {"recordings": entries, "labels": labels, "files_left_out": left_out, "notes": notes}
        print(json.dumps(content | {"training": training}, indent=2, allow_nan=False))
    elif len(entries) == 1:
        _print_one(entries[0], [*tally_sentences(labels), *notes])
    else:
        _print_many(entries, tally_sentences(labels), notes)


def _settings(arguments: Sequence[str]) -> dict[str, Any]:
    settings: dict[str, Any] = {"columns": {}}
    for key, _, text in (word.lstrip("+").removeprefix("data.").partition("=") for word in arguments):
        group, name = (
            (settings["columns"], key.removeprefix("columns.")) if key.startswith("columns.") else (settings, key)
        )
        is_text = key in _TEXT_KEYS or (group is not settings and name != "wrapped" and not text.startswith("["))
        is_text = is_text and text != "null" and not text.startswith(("'", '"'))
        group[name] = text if is_text else load_yaml(text, f"data.{key}")
    check_keys("data", settings, [*(field.name for field in fields(Hints)), *_KEYS])
    return settings


def _read(path: Path, settings: dict[str, Any]) -> tuple[str, folder.Found]:
    """Return the name of the layout, as in `data=chbmit`, and the recordings."""
    if not path.exists():
        raise UserError(f"{path} does not exist. Give a recording or a folder.")
    classes, exclude, patients = (
        check_names(f"data.{key}", settings.get(key)) for key in ("classes", "exclude", "patients")
    )
    events, table = (
        Path(settings[key]).expanduser() if settings.get(key) else None for key in ("events", "subject_table")
    )
    hints = Hints(**{field.name: settings[field.name] for field in fields(Hints) if field.name in settings})
    hints = replace(hints, columns=Columns.from_settings(settings["columns"]))
    if not (corpus := None if events or classes else _known_corpus(path)):
        skip, flags = folder.left_out(path, exclude), {key: settings[key] for key in _FLAGS if key in settings}
        layout = folder.Layout(classes, settings.get("positive"), skip, events, table, **flags)
        corpus = "folder", folder.read_folder(path, hints, layout)
    elif unused := [key for key, value in settings.items() if value and key not in _KEYS_OF_ALL_LAYOUTS]:
        corpus[1].notes.append(f"data={corpus[0]} has no use for {some_of(f'data.{key}' for key in unused)}.")
    found = corpus[1]
    found.recordings = subjects.with_subjects(found.recordings, settings.get("subject_pattern"), table, hints.columns)
    found.recordings = subjects.only(found.recordings, patients) if patients else found.recordings
    return corpus


def _known_corpus(path: Path) -> tuple[str, folder.Found] | None:
    root = path if path.is_dir() else path.parent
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
    return None


def _classes(contents: folder.Found, wanted: str | None) -> list[dict[str, Any]]:
    positive = positive_class(contents.classes, wanted).casefold() if contents.classes else ""
    segments = [
        Event(0, r.source.duration_s, contents.classes[r.label]) for r in contents.recordings if r.label is not None
    ]
    taken, others = ([s for s in segments if (s.label.casefold() == positive) == side] for side in (True, False))
    return tally(taken, others, "segment")


def _in_use(source: Source, settings: dict[str, Any]) -> dict[str, int]:
    """Return the index of each channel that is read, given `data.channels` and `data.exclude_channels`, by name."""
    wanted = channel_list(settings.get("channels"))
    excluded = check_names("data.exclude_channels", settings.get("exclude_channels"))
    if not wanted:
        return {name: index for name, index in usable(source).items() if not is_excluded(name, excluded)}
    names, (derivations,), _ = match_channels([without_bad_marks(source)], wanted, excluded)
    indices = {index for derivation in avoiding_bad(source, names, derivations) for index, _ in derivation}
    return {name: index for name, index in listed(source).items() if index in indices}


def _inspect_recordings(
    path: Path, layout: str, contents: folder.Found, settings: dict[str, Any], notes: list[str]
) -> list[_Inspected]:
    present = [recording.source for recording in contents.recordings if not isinstance(recording.source, Absent)]
    if not (is_scanned := _bytes(present) <= _SCAN_BYTES):
        notes.append(f"{path} is large, so it was not checked for corrupt, NaN and flat signal. Training checks it.")
    excluded = check_names("data.exclude_channels", settings.get("exclude_channels"))
    check_exclusions(present, channel_list(settings.get("channels")), excluded)
    labels = [{event.label for event in recording.events or ()} for recording in contents.recordings]
    targets = [{label for label in names if marks_of([Event(0, 0, label)])} for names in labels]
    try:
        targets = choose_targets(labels, settings.get("positive"))[1] if any(labels) else targets
    except UserError as error:
        notes.append(f"No label is positive for data.task=detection: {error}")
    else:
        check_untaken(contents.recordings, targets, settings.get("positive"))
    inspected = []
    for recording, its_targets in zip(contents.recordings, targets, strict=True):
        in_use, events = _in_use(recording.source, settings), events_of(recording)
        entry = described(recording, layout, contents.classes, its_targets, is_scanned, in_use)
        taken, others = ([e for e in events if (e.label in its_targets) == side] for side in (True, False))
        inspected.append(_Inspected(recording, entry, in_use, taken, others))
    return inspected


def _bytes(sources: Iterable[Source]) -> int:
    return sum(file.stat().st_size for source in sources for file in source.files)


def _preview(layout: str, inspected: list[_Inspected], settings: dict[str, Any]) -> Preview:
    """Return what data=folder would decide. A published corpus has its own preset, and HFOs share no channels."""
    if layout != "folder" or any(marks_of(each.taken) for each in inspected):
        return Preview({}, {}, [])
    recordings = [replace(r, events=taken if r.label is None else None) for r, _, _, taken, _ in inspected]
    read_whole = (r.source for r in recordings if r.source.path.suffix.lower() == ".mat")  # even for an excerpt
    return preview(recordings, settings, checks_sizes=_bytes(read_whole) <= _SCAN_BYTES)


def _write_page(
    path: Path, inspected: list[_Inspected], lines: list[str], notes: list[str], settings: dict[str, Any]
) -> list[str]:
    from hwtrain.report.plots.figures import as_data_uri  # slow, and only needed here
    from hwtrain.report.plots.marks import marks_figure
    from hwtrain.report.rendering import fill_template

    present = [each for each in inspected if each.channels and not isinstance(each.recording.source, Absent)]
    chosen = {id(each) for each in sorted(present, key=lambda each: not each.taken)[:_MOST_DRAWN]}
    drawn = [
        {
            "title": recording.name,
            "image": as_data_uri(marks_figure(recording.source, channels, taken, others)),
            "notes": entry["notes"],
        }
        for recording, entry, channels, taken, others in (each for each in present if id(each) in chosen)
    ]
    fewer = [f"The page shows {_MOST_DRAWN} recordings, those with events first."] if len(drawn) < len(present) else []
    config, data = {"name": "inspect", "data": settings}, {"notes": [*fewer, *notes]}
    write_bytes(path, fill_template("inspection.html", config, {}, data=data, lines=lines, recordings=drawn).encode())
    return [*fewer, f"Page: {path}"]


def _totals(entries: list[dict[str, Any]]) -> list[str]:
    hours = sum(entry["duration_s"] for entry in entries) / 3600
    layouts = some_of(entry["layout"] for entry in entries)
    lines = [f"{counted(len(entries), 'recording')}, {hours:,.2f} h in all, for data={layouts}."]
    montages = Counter((entry["sample_rate_hz"], some_of(entry["channels"], 24)) for entry in entries)
    for (rate_hz, channels), count in montages.most_common(3):
        lines.append(f"Channels in use in {counted(count, 'recording')}, at {rate_hz:g} Hz: {channels or 'none'}.")
    return lines


def _print_one(recording: dict[str, Any], notes: list[str]) -> None:
    start = f", from {recording['start'].replace('T', ' ')}" if recording["start"] else ""
    channels = [
        name if rate_hz == recording["sample_rate_hz"] else f"{name} ({rate_hz:g} Hz)"
        for name, rate_hz in zip(recording["channels"], recording["channel_rates_hz"], strict=True)
    ]
    print_lines(
        f"{recording['path']}: {recording['duration_s']:,.2f} s at {recording['sample_rate_hz']:g} Hz{start}",
        f"Channels in use ({len(channels)}): {', '.join(channels) or 'none'}",
        f"Events: {len(recording['events'])}"
        if recording["labelled"]
        else "Events: not known, as no labels were found",
    )
    rows = [
        [event["label"], f"{event['onset_s']:,.3f}", f"{event['duration_s']:,.3f}"] for event in recording["events"]
    ]
    print_table(["Label", "Onset (s)", "Duration (s)"], rows, _MOST_ROWS)
    print_lines(*recording["notes"], *notes)


def _print_many(entries: list[dict[str, Any]], labels: list[str], notes: list[str]) -> None:
    rows = [
        [
            Path(recording["path"]).name,
            recording["subject"] or "",
            f"{recording['sample_rate_hz']:g}",
            f"{recording['duration_s']:,.1f}",
            str(len(recording["channels"])),
            recording["class"] or (str(len(recording["events"])) if recording["labelled"] else "no labels"),
        ]
        for recording in entries
    ]
    print_table(["Recording", "Subject", "Hz", "Seconds", "Channels", "Class or events"], rows, _MOST_ROWS)
    by_note: dict[str, list[str]] = {}
    for recording in entries:
        for note in recording["notes"] + ([] if recording["labelled"] else ["No labels were found."]):
            by_note.setdefault(note, []).append(Path(recording["path"]).name)
    print_lines(*_totals(entries), *labels, *(f"{some_of(names)}: {note}" for note, names in by_note.items()), *notes)
