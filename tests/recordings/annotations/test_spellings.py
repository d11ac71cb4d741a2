"""Known events in many spellings come back as they were, or with an error that names the cause. Never as others."""

import csv
import random
import re
from datetime import datetime, timedelta

import numpy as np
import pytest
from corpora import write_edf
from sheets import ENCODINGS, write_rows

from hwtrain.errors import UserError
from hwtrain.recordings.annotations.targets import choose_targets
from hwtrain.recordings.layouts.folder import read_folder
from hwtrain.recordings.source import Hints

RATE_HZ, SECONDS = 4, 1200
STARTS = [datetime(2021, 3, 1, 10), datetime(2021, 12, 31, 23, 50), datetime(2022, 5, 13, 0, 5), datetime(2020, 2, 2)]
NAMES = {
    "onset": ["onset", "start", "start time", "seizure start", "begin", "sz onset", "event onset time", "from"],
    "end": ["end", "stop", "end time", "seizure end", "offset", "stop time", "to"],
    "duration": ["duration", "dur", "length", "seizure duration"],
    "label": ["label", "type", "event", "trial_type", "value", "comment", "description", "event type", "Befund", "tag"],
    "file": ["file", "filename", "recording", "EDF", "file name", "Aufnahme"],
}
UNITS = {
    1: ["s", "sec", "seconds"],
    1e-3: ["ms", "msec", "milliseconds"],
    1e-6: ["us", "\N{MICRO SIGN}s"],
    60: ["min", "minutes"],
    3600: ["h", "hours"],
    1 / RATE_HZ: ["samples"],
}
OTHERS = ["artifact", "sleep", "seizure ruled out", "Movement artefact", "no seizure", "post-ictal"]


def styled(rng, name, unit=None):
    words = name.split()
    name = rng.choice([" ".join(words), "_".join(words), "".join(map(str.title, words)), name.upper(), name.title()])
    return (
        rng.choice(["{} ({})", "{} [{}]", "{}_{}", "{} in {}", "{}/{}", "{}, {}"]).format(name, unit) if unit else name
    )


def spellers(rng, start, comma):
    """A way to write moments and one to write spans, each with its heading's unit."""

    def number(value):
        return f"{value:.12g}".replace(".", "," if comma else ".")

    def in_unit():
        scale = rng.choice(list(UNITS))
        return rng.choice(UNITS[scale]), lambda seconds: number(seconds / scale)

    def dated(pattern):
        return None, lambda seconds: (start + timedelta(seconds=seconds)).strftime(pattern)

    spans = [
        (None, number),
        in_unit(),
        in_unit(),
        (None, lambda seconds: f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"),
        (rng.choice([None, "mm:ss"]), lambda seconds: f"{seconds // 60:02}:{seconds % 60:02}"),
        (None, lambda seconds: f"{seconds // 60} min {seconds % 60} s"),
        (None, lambda seconds: f"{seconds}s"),
    ]
    patterns = ["%H:%M:%S", "%I:%M:%S %p", "%Y-%m-%d %H:%M:%S.%f", "%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M:%S"]
    patterns += ["%m/%d/%Y %I:%M:%S %p", "%d-%b-%Y %H:%M:%S", "%H.%M.%S"]
    return rng.choice([*spans, *map(dated, rng.sample(patterns, 4))]), rng.choice(spans)


def write_case(rng, root):
    """Returns the seizures of each recording."""
    start, separator = rng.choice(STARTS), rng.choice(",;\t|")
    layout, suffix = (
        rng.choice(["own", "own", "named", "sheet", "copied"]),
        rng.choice([".csv", ".tsv", ".txt", ".xlsx"]),
    )
    (unit, moment), (span_unit, span) = spellers(rng, start, separator == ";" and rng.random() < 0.6)
    lengths, has_labels = rng.choice([["end"], ["duration"], ["end", "duration"]]), rng.random() < 0.8
    roles = ["onset", *lengths, *["label"] * has_labels, *["file"] * (layout in ("sheet", "copied"))]
    roles += rng.sample(["number", "reviewer", "amplitude"], rng.randint(0, 2))
    rng.shuffle(roles)
    units = {"onset": unit, "end": unit, "duration": span_unit}
    header = [styled(rng, rng.choice(NAMES.get(role, [role])), units.get(role)) for role in roles]
    seizures, rows = {}, {}
    for name in ("r1", "r2"):
        write_edf(root / f"{name}.edf", np.zeros((1, RATE_HZ * SECONDS)), RATE_HZ, ["C3"], start=start)
        seizures[f"{name}.edf"], rows[name] = [], []
        for index, onset in enumerate(rng.sample(range(7, SECONDS - 100, 101), rng.randint(1, 5))):
            duration, is_seizure = rng.randint(2, 90), not has_labels or not index or rng.random() < 0.5
            seizures[f"{name}.edf"] += [(onset, duration)] * is_seizure
            cells = {"onset": moment(onset), "end": moment(onset + duration), "duration": span(duration)}
            cells["label"] = rng.choice(["seizure", "Sz", "focal seizure", "ictal"] if is_seizure else OTHERS)
            cells |= {"file": rng.choice([name, f"{name}.edf", f"C:\\data\\{name.upper()}.EDF"])}
            cells |= {"number": f"# {index + 1}", "reviewer": "M\xfcller, A.", "amplitude": str(rng.randint(50, 900))}
            rows[name] += [[cells[role] for role in roles], *[[]] * (rng.random() < 0.1)]
    above = rng.choice([[], [], [["Seizure start and end times"], []], [["Start", "10:00:00"], ["Scored by", "eye"]]])
    style = separator, rng.choice(ENCODINGS), rng.choice(["\n", "\r\n"]), rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    tables = {"own": "{}_events", "named": "{} annotations", "sheet": "marks", "copied": "{}_events"}[layout]
    for name in rows:
        body = rows[name] if "file" not in roles else [*rows["r1"], *rows["r2"]]
        write_rows(root / (tables.format(name) + suffix), [*above, header, *body], *style)
    return seizures


def outcome(seed, root):
    """The error's message, or None if the right seizures were read."""
    expected = write_case(random.Random(seed), root)
    try:
        recordings = read_folder(root, Hints()).recordings
    except UserError as error:
        return str(error)
    _, targets = choose_targets([{event.label for event in each.events} for each in recordings], None)
    for recording, labels in zip(recordings, targets, strict=True):
        read = [event[:2] for event in recording.events if event.label in labels]
        assert np.ravel(read) == pytest.approx(np.ravel(sorted(expected[recording.name])), abs=1e-3), seed
    return None


@pytest.mark.parametrize("batch", range(4))
def test_events_come_back_or_the_cause_is_named(tmp_path, batch):
    seeds = range(100 * batch, 100 * (batch + 1))
    errors = {seed: error for seed in seeds if (error := outcome(seed, tmp_path / str(seed)))}
    for seed, error in errors.items():
        assert re.search(
            r"(could have .* or clock times|no unit for).*data\.columns\.times=|a thousands comma", error
        ), seed
    assert len(errors) < 10
