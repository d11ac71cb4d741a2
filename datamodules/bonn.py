"""The Bonn EEG sets (Andrzejak et al. 2001, Phys. Rev. E 64, 061907)."""

import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hwtrain.errors import UserError, check_number
from hwtrain.recordings.download import download
from hwtrain.recordings.formats.arrays import MemorySource
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.text import decode, parse_number
from hwtrain.training.corpus import Corpus, Task
from hwtrain.utils.files import cache_folder, files_below

Signals = dict[str, NDArray[np.float32]]

_FILE_LETTERS = dict(zip("ABCDEZONFS", "ZONFS" * 2, strict=True))  # the paper's names for the sets, and the files'
_ARCHIVES = {
    "Z": ("21874/z.zip", "dd7dd53b84fdbdfde16915c608b8333e926112944861aab933f1b76cedb8ad05"),
    "O": ("21872/o.zip", "82b806f39aa04bf010640154dc1bbd548fc8defc2f267653070aaf09129e72da"),
    "N": ("21871/n.zip", "98ab85976b5cc8e0b77cc4d4f76a98c6457ea58184751f6f4141a8c30ff5a2c1"),
    "F": ("21870/f.zip", "f6cc5a5ce9bcb1f16a00cbfde7bb501cd7fe3874b549118182501aa3d509d578"),
    "S": ("21875/s.zip", "befda5a0f352e3bd222b2a8dafa715eb4dc6337ac2bf7a050de62a467615fc3a"),
}
_FILE_NAME = re.compile(r"([ZONFS][0-9]{3})\.txt", re.IGNORECASE)
_FILES_PER_SET = 100
_AS_PUBLISHED = re.compile(rb"(?:-?[0-9]{1,9}\r?\n)+")  # such a file needs no slow check of each line
_SAMPLES = 4097
_LARGEST_FILE_BYTES = 1 << 20
_VOLTS_PER_UNIT = 1e-6


class Bonn(Corpus):
    """The Bonn EEG sets, as segments of one channel. conf/data/bonn.yaml explains the settings.

    Each class is one or more sets, such as `ABCD`. Files are known by name, in any folders or zips below `root`.
    """

    def __init__(
        self,
        *,
        root: str | None,
        url: str,
        classes: Sequence[str],
        positive: str | None,
        sample_rate_hz: float,
        **common: Any,
    ) -> None:
        super().__init__(**common)
        self.name_classes(classes, positive)
        check_number("data.sample_rate_hz", sample_rate_hz, above=0)
        self.root, self.url, self.sample_rate_hz = root, str(url), float(sample_rate_hz)
        self.title = "Bonn EEG, " + " against ".join(self.classes)
        self.labels: dict[str, int] = {}
        for label, sets in enumerate(self.classes):
            for letter in sets.upper().replace("+", ""):
                if letter not in _FILE_LETTERS:
                    raise UserError(f"data.classes has {sets!r}: make each class of the letters A to E, as in [AB,E].")
                if _FILE_LETTERS[letter] in self.labels:
                    raise UserError(f"data.classes has set {letter} twice (Z, O, N, F, S are A to E). Give it once.")
                self.labels[_FILE_LETTERS[letter]] = label

    def read(self) -> list[Recording]:
        """Return the segments of the chosen sets. Without a `root`, those that the cache lacks are downloaded."""
        root = self._fill_cache() if self.root is None else Path(self.root)
        if not root.exists():
            raise UserError(f"data.root={root} does not exist. Give the folder of the Bonn sets, or leave it out.")
        signals = _find_signals(root, "".join(self.labels))
        counts = Counter(name[0] for name in signals)
        for letter in self.labels:
            set_name = f"{'ABCDE'['ZONFS'.index(letter)]} ({letter})"
            if not counts[letter]:
                raise UserError(
                    f"data.root={root} has no files of set {set_name}. "
                    f"Put {letter.lower()}.zip or {letter}001.txt to {letter}100.txt anywhere below it."
                )
            if counts[letter] != _FILES_PER_SET:
                self.notes.append(f"Set {set_name} has {counts[letter]} recordings, not {_FILES_PER_SET}.")
        return [
            Recording(name, MemorySource(name, signals[name][None], self.sample_rate_hz, ["EEG"]), self.labels[name[0]])
            for name in sorted(signals)
        ]

    def outline(self) -> Task:
        """Return the task from the settings alone, with no download."""
        rate_hz = self.recipe.resample_hz or self.sample_rate_hz
        return Task(self.classes, self.positive, ("EEG",), rate_hz, self.recipe.samples_at(rate_hz))

    def _fill_cache(self) -> Path:
        cache = cache_folder("bonn")
        present = Counter(name[0] for name in _find_signals(cache, "".join(self.labels))) if cache.exists() else {}
        missing = [letter for letter in self.labels if present.get(letter, 0) < _FILES_PER_SET]
        names = ", ".join(f"{letter.lower()}.zip" for letter in missing)
        for path, sha256 in (_ARCHIVES[letter] for letter in missing):
            download(f"{self.url.rstrip('/')}/{path}", sha256, cache, f"Put {names} in {cache}, or give data.root=DIR.")
        return cache


def _find_signals(root: Path, letters: str) -> Signals:
    """Return the signals of these sets by name. Zips are searched only for sets that are incomplete as plain files."""
    paths = list(files_below(root)) if root.is_dir() else [root]
    loose = ((path.name, str(path), path.read_bytes()) for path in paths if _wanted(path.name, letters))
    signals = _parse_all(loose)
    counts = Counter(name[0] for name in signals)
    if lacking := "".join(letter for letter in letters if counts[letter] < _FILES_PER_SET):
        archives = [path for path in paths if _may_hold(path.name, lacking)]
        signals = _parse_all(member for path in archives for member in _members(path, str(path), lacking)) | signals
    return signals


def _wanted(name: str, letters: str) -> bool:
    return bool(_FILE_NAME.fullmatch(name)) and name[0].upper() in letters


def _may_hold(name: str, letters: str) -> bool:
    stem, _, suffix = name.upper().rpartition(".")
    return suffix == "ZIP" and not stem.startswith(".") and (stem not in _ARCHIVES or stem in letters)


def _members(archive: Path | io.BytesIO, place: str, letters: str) -> Iterator[tuple[str, str, bytes]]:
    """Yield the name, the place for messages and the content of each wanted file in a zip, or in a zip of zips."""
    try:
        with zipfile.ZipFile(archive) as opened:
            for member in opened.infolist():
                name, inside = re.split(r"[/\\]", member.filename)[-1], f"{place}: {member.filename}"
                if _wanted(name, letters):
                    with opened.open(member) as file:
                        yield name, inside, file.read(_LARGEST_FILE_BYTES)
                elif isinstance(archive, Path) and _may_hold(name, letters):
                    yield from _members(io.BytesIO(opened.read(member)), inside, letters)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise UserError(f"{place} is damaged or incomplete ({error}). Download it again, or remove it.") from error


def _parse_all(files: Iterator[tuple[str, str, bytes]]) -> Signals:
    signals: Signals = {}
    origins: dict[str, str] = {}
    for file_name, origin, content in files:
        name, signal = file_name[:4].upper(), _parse(content, origin)
        if not np.array_equal(signals.setdefault(name, signal), signal):
            raise UserError(f"{origin} and {origins[name]} are different copies of {name}. Remove the wrong one.")
        origins[name] = origin
    return signals


def _parse(content: bytes, place: str) -> NDArray[np.float32]:
    values = list(map(float, content.split())) if _AS_PUBLISHED.fullmatch(content) else _numbers(content, place)
    if len(values) != _SAMPLES:
        cause = "it is cut short" if len(values) < _SAMPLES else "it holds more than one recording"
        raise UserError(f"{place} has {len(values)} samples, not {_SAMPLES}: {cause}. Get the file again.")
    return np.asarray(np.array(values) * _VOLTS_PER_UNIT, dtype=np.float32)


def _numbers(content: bytes, place: str) -> list[float]:
    values: list[float] = []
    for line_number, line in enumerate(decode(content, place).split("\n"), 1):
        if not (cell := line.strip().strip(',;"')):
            continue
        if (value := parse_number(cell)) is not None:
            values.append(value)
        elif values:  # before the first number, it is a title
            raise UserError(f"{place}, line {line_number}: {cell[:40]!r} is not a number. Get the file again.")
    return values
