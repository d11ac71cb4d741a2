"""The long-term SWEC-ETHZ iEEG set: IDnn/IDnn_1h.mat, IDnn_2h.mat and so on, beside IDnn_info.mat."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hwtrain.errors import UserError
from hwtrain.recordings.events import Event
from hwtrain.recordings.formats.matlab import MatlabSource
from hwtrain.recordings.formats.matlab_file import variables
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.source import Absent, Hints, Source
from hwtrain.utils.files import files_below

INFO = re.compile(r"(?i)(ID[0-9]+)_info\.mat")

_HOUR = re.compile(r"(?i)(ID[0-9]+)_([0-9]{1,4})h\.mat")
_HOUR_S = 3600.0
_LAST_HOUR = 10_000


def read_swec(root: Path, patients: Sequence[str] = ()) -> list[Recording]:
    """Return a recording for each hour of these patients, or of all, with the seizures that their info files list."""
    infos: dict[str, Path] = {}
    hours: dict[str, dict[int, Path]] = {}
    for path in files_below(root):
        if match := INFO.fullmatch(path.name):
            infos[match[1].upper()] = path
        elif match := _HOUR.fullmatch(path.name):
            hours.setdefault(match[1].upper(), {})[int(match[2])] = path
    if not hours:
        raise UserError(f"{root} has no files such as ID01_1h.mat. Give the folder that holds ID01, ID02 and so on.")
    recordings = []
    for patient in patients or sorted(hours):
        if patient not in hours:
            raise UserError(f"{root} has no files of {patient}. It has {', '.join(sorted(hours))}.")
        if patient not in infos:
            raise UserError(f"{root} has no {patient}_info.mat, which lists that patient's seizures. Download it.")
        recordings += _patient(patient, infos[patient], hours[patient])
    return recordings


def _patient(patient: str, info: Path, hours: dict[int, Path]) -> list[Recording]:
    """Return one patient's recordings. A seizure that crosses the hour is an event in both files."""
    rate_hz, seizures_s = _read_info(info)
    hints = Hints(rate_hz, variable="EEG")
    sources: dict[int, Source] = {hour: MatlabSource(path, hints) for hour, path in hours.items()}
    events: dict[int, list[Event]] = {hour: [] for hour in sources}
    for onset_s, end_s in seizures_s:
        for index in range(int(onset_s // _HOUR_S), int(max(np.ceil(end_s / _HOUR_S), onset_s // _HOUR_S + 1))):
            begin_s, stop_s = (min(max(time_s - index * _HOUR_S, 0.0), _HOUR_S) for time_s in (onset_s, end_s))
            events.setdefault(index + 1, []).append(Event(begin_s, stop_s - begin_s, "seizure"))
    channels = next(iter(sources.values())).channels
    recordings = []
    for hour in sorted(events):
        name = f"{patient}_{hour}h.mat"
        source = sources.get(hour) or Absent(info.with_name(name), channels, _HOUR_S)
        if source.duration_s > _HOUR_S + 1:
            raise UserError(f"{source.path} lasts over an hour at the fs={rate_hz:g} of {info.name}. Get both again.")
        clock_s = (hour - 1) * _HOUR_S
        recordings.append(Recording(f"{patient}/{name}", source, None, events[hour], patient, patient, clock_s))
    return recordings


def _read_info(path: Path) -> tuple[float, list[tuple[float, float]]]:
    contents = variables(path)
    if lacking := [name for name in ("fs", "seizure_begin", "seizure_end") if name not in contents]:
        raise UserError(f"{path} has no {lacking[0]}. Get it again.")
    rate_hz, onsets_s, ends_s = (
        np.ravel(contents[name].load()).astype(np.float64) for name in ("fs", "seizure_begin", "seizure_end")
    )
    paired = len(onsets_s) == len(ends_s) and ((onsets_s >= 0) & (onsets_s <= ends_s)).all()
    if len(rate_hz) != 1 or not rate_hz[0] > 0 or not paired or (ends_s > _LAST_HOUR * _HOUR_S).any():
        raise UserError(f"{path} has no valid fs, or its seizures' begins and ends do not pair up. Get it again.")
    return float(rate_hz[0]), sorted(zip(onsets_s.tolist(), ends_s.tolist(), strict=True))
