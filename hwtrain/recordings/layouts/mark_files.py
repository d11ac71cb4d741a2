"""Which files evidently hold marks, by their names and their first lines, whether or not they can be read."""

import json
import re
from contextlib import suppress
from pathlib import Path

from hwtrain.errors import UserError
from hwtrain.recordings.meanings import is_bare_label, mentions_seizure, names_other_kind, names_seizure
from hwtrain.recordings.tables.headings import words_of
from hwtrain.recordings.tables.values import is_value
from hwtrain.recordings.text import read_start
from hwtrain.recordings.typos import misspells

MARK_WORDS = {"events", "annotation", "annotations", "annot", "annots", "marks", "markers", "markings", "labels"}
MARK_WORDS |= {"scoring", "onsets", "seizures", "eve"}

_MARK_WORDS_AFTER_A_NAME = {"event", "ann", "mark", "marker", "scored"}
_GENERIC = {*_MARK_WORDS_AFTER_A_NAME, "edf", "label", "times", "timing", "list", "log", "notes"}
_GENERIC |= {"csv", "tsv", "txt", "xlsx", "gz", *MARK_WORDS} - {"seizures"}
_OTHER_LISTS = {"hypnogram", "stages", "ripples", "hfos", "stimuli", "triggers", "tones"}
_MARK_SUFFIXES = {".evt", ".ev2", ".ann", ".atr", ".lab", ".lbl", ".lbl_bi", ".tse", ".mrk", ".vmrk", ".rml", ".eaf"}
_MARK_SUFFIXES |= {".textgrid", ".seizure", ".sz", *(f".{word}" for word in MARK_WORDS)}
_SPREADSHEETS = {".xls", ".xlsx", ".xlsm", ".ods", ".numbers"}
_STRUCTURED, _PLAIN = {".json", ".jsonl", ".xml", ".yaml", ".yml"}, {".txt", ".csv", ".tsv", ".asc", ".log", ""}
# Pictures, films, documents, programs, archives and backups are named after marks without being their list.
_NO_LISTS = {".png", ".jpg", ".jpeg", ".svg", ".tif", ".tiff", ".gif", ".eps", ".fig", ".mp4", ".avi", ".mov", ".mkv"}
_NO_LISTS |= {
    ".pdf",
    ".html",
    ".md",
    ".pptx",
    ".py",
    ".pyc",
    ".m",
    ".r",
    ".sh",
    ".ipynb",
    ".zip",
    ".tar",
    ".xz",
    ".bak",
}
_LISTED_INSIDE = re.compile(
    r"(?i)\b(seizures?|events|annotations|marks|markers)\"?\s*:\s*(\[\s*[\[{0-9]|-)|\bonsets?\"?\s*:\s*\[?\s*[0-9]"
    r"|\{\s*[^{}]{0,200}\"(seizure|sz)\"\s*[,}][^{]{0,200}[0-9]|<(\w*event|annotation|seizure)\b"
    r"|\b(sz|ictal|intervals|spans)\w*\"?\s*:\s*(\[\s*[\[{0-9]|-\s)|\A\s*\[\s*\[\s*[0-9][^\[\]]{0,60}\]"
    r"|(\[\s*\{|<\w|(\A|\n)\s*- )[^{}<>]{0,200}?(?<![a-z])(start|begin)\w*\"?\s*[:=]\s*['\"]?[0-9]"
    r"[^{}<>]{0,200}?(?<![a-z])(end|stop|duration)"
)
_DESCRIBING_KEYS = {"Description", "LongName", "Levels", "Units", "HED", "StimulusPresentation"}  # of BIDS's sidecars
_START_BYTES = 1 << 16


def topic_of(name: str) -> str | None:
    """Return what a file lists by its name, such as "artifacts". It is "" for seizures or events, None if unknown."""
    words = [word for word in words_of(name) if word not in _GENERIC]
    topic = " ".join(words)
    if not all(names_seizure(word) or names_other_kind(word) or word in _OTHER_LISTS for word in words):
        return topic if is_bare_label(topic) else None  # as "focal seizures" is
    return "" if names_seizure(topic) and (len(words) > 1 or mentions_seizure(topic)) else topic


def is_named_as_marks(name: str) -> bool:
    """Return whether a file's name says that it lists marks, as r1_events.json and "seizure times.xls" do."""
    stem = name.rpartition("/")[2].rpartition(".")[0] or name.rpartition("/")[2]
    is_of_seizures = mentions_seizure(stem) and topic_of(stem) == ""
    return is_of_seizures or any(word in MARK_WORDS or misspells(word, "seizures") for word in words_of(stem))


def holds_marks(path: Path, has_recordings_name: bool) -> bool:
    """Return whether a file that was not read evidently holds marks. It may be named after a recording."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in _NO_LISTS or not path.is_file() or not path.stat().st_size:
        return False
    has_hint = mentions_seizure(path.name) or bool(_MARK_WORDS_AFTER_A_NAME & {*words_of(path.stem)[-1:]})
    is_named = is_named_as_marks(path.name) or (has_recordings_name and has_hint)
    if suffix not in _STRUCTURED | _PLAIN:
        return is_named or suffix in _MARK_SUFFIXES or (has_recordings_name and suffix in _SPREADSHEETS)
    try:
        text = read_start(path, _START_BYTES)
    except UserError:
        return is_named
    if suffix in _STRUCTURED:
        return not _describes_columns(text) and bool(_LISTED_INSIDE.search(text) or (is_named and _has_numbers(text)))
    lines = [line for line in text.split("\n")[:200] if _has_numbers(line)]
    if has_recordings_name and is_named:
        return bool(lines)
    return any(_has_times(line) for line in lines if is_named or (has_recordings_name and names_seizure(line)))


def _describes_columns(text: str) -> bool:
    with suppress(ValueError, RecursionError):
        if isinstance(content := json.loads(text), dict):
            inner = (key for value in content.values() if isinstance(value, dict) for key in value)
            return bool(_DESCRIBING_KEYS & {*content, *inner}) and not any(
                isinstance(value, list) and _LISTED_INSIDE.search(json.dumps({key: value}))
                for key, value in content.items()
            )
    return False


def _has_numbers(text: str) -> bool:
    return re.search(r"(?<![\w.])[0-9]", text) is not None


def _has_times(line: str) -> bool:
    """Return whether a line has a clock time or two numbers. A line of a file and its class has neither."""
    values = [cell for cell in re.split(r"[\s,;|()\[\]-]+", line[:1000]) if is_value(cell)]
    return len(values) > 1 or re.search("[0-9]:[0-5][0-9]", line) is not None
