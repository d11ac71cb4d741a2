"""What `hwtrain detect` does for any kind of event: the run's model on a chip, the recording, and events.tsv."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from hwtrain.errors import UserError, check_keys, check_number
from hwtrain.evaluation.streaming import Found
from hwtrain.evaluation.trigger import Trigger
from hwtrain.files import write_csv
from hwtrain.recordings.layouts.folder import open_with_channel_table
from hwtrain.recordings.matching import Matched
from hwtrain.recordings.signal import Signal
from hwtrain.recordings.source import Hints
from hwtrain.runs.config import Config, section
from hwtrain.runs.saved import SavedRun, model_name
from hwtrain.runs.tracking import check_logger
from hwtrain.training.detector import Stream
from hwtrain.training.trainers import Trainers

_KEYS = ("run", "input", "out", "trust", "fold", "chip", "seed", "threshold", "smoothing_s", "marks")
_DATA_KEYS = ("sample_rate_hz", "unit", "channel_names", "variable", "channels", "exclude_channels")
_ODD_SCALE = 20.0


class Detecting:
    def __init__(self, config: Config, saved: SavedRun) -> None:
        check_keys("", config, (*_KEYS, "data", "trainer", "logger"))
        check_keys("data", data := section(config, "data"), _DATA_KEYS)
        check_number("threshold", config["threshold"], at_least=0, at_most=1, or_none=True)
        check_number("smoothing_s", config["smoothing_s"], at_least=0, or_none=True)
        check_logger(config)
        self.config, self.saved, self.trainers = config, saved, Trainers(section(config, "trainer"))
        self.named = config | {"name": saved.config["name"]}
        self.detector, self.chip = saved.detector(config["fold"]).to(self.trainers.device), saved.chip(config)
        self.task, self.trained_on_v = self.detector.task, saved.typical_v()
        self.trigger = _changed(saved.trigger(config["fold"]), config, self.task.window_s)

        unit = data["unit"] or saved.config["data"].get("unit", "uV")
        hints = Hints(data["sample_rate_hz"], unit, data["channel_names"], data["variable"])
        self.source = source = open_with_channel_table(Path(config["input"]), hints)
        self.channels, (derivations,), notes = self.match(data)
        self.notes = [*(f"{source.path.name} {note}." for note in source.notes), *notes]
        self.signal = Signal(source, derivations, self.task.sample_rate_hz)
        if not self.signal.window_count(self.task.window_samples):
            raise UserError(f"{source.path} is shorter than the model's window of {self.task.window_s:g} s. Give more.")
        slowest_hz = min(source.channels[index].sample_rate_hz for each in derivations for index, _ in each)
        if slowest_hz < self.detector.lowest_rate_hz:
            raise UserError(
                f"{source.path} is sampled at {slowest_hz:g} Hz, and the model's bands need "
                f"{self.detector.lowest_rate_hz:g} Hz. Train one with lower model.bands_hz, or give a faster recording."
            )

    def match(self, data: Config) -> Matched:
        """The recording's channels that go through the model."""
        raise NotImplementedError

    @torch.no_grad()
    def stream(self) -> Stream:
        detector, device = self.detector, self.detector.device
        stream = detector.on_chips(list(detector.stages)[-1], detector.hardware, [self.chip], None)
        return lambda signals_v, places=None: stream(
            signals_v.to(device), None if places is None else places.to(device)
        )

    def description(self, found_notes: Sequence[str], typical_v: float | None = None) -> dict[str, Any]:
        source, task, trained, notes = self.source, self.task, self.saved.data, [*self.notes, *found_notes]
        if source.sample_rate_hz != task.sample_rate_hz:
            notes.append(f"It was resampled from {source.sample_rate_hz:g} Hz to {task.sample_rate_hz:g} Hz.")
        if len(source.stretches) > 1:
            gaps_s = source.duration_s - sum(each.duration_s for each in source.stretches)
            notes.append(f"It has gaps of {gaps_s:,.1f} s in all. Times count through them.")
        ratio = typical_v / self.trained_on_v if typical_v and self.trained_on_v else 1.0
        if not 1 / _ODD_SCALE < ratio < _ODD_SCALE:
            notes.append(f"Its amplitude is {ratio:.2g} times that of the training data. Check data.unit.")
        if getattr(self.detector.hardware, "repair", None) == "finetune":
            notes.append("The chip was not retrained, since that needs the training data.")
        if trained["synthetic"]:
            notes.append("The model was trained on synthetic data. It says nothing about real recordings.")
        return {
            "title": source.path.name,
            "duration_s": source.duration_s,
            "channels": list(self.channels),
            "positive": trained["positive"],
            "task": task.kind,
            "model": model_name(self.config["fold"]),
            "trained_on": trained["title"],
            "synthetic": trained["synthetic"],
            "optimistic": False,
            "device": self.trainers.device_name,
            "notes": notes,
        }

    def write_events(self, path: Path, events: Sequence[Found], kind: str, decimals: int) -> None:
        """In SzCORE's form. A recording with no event has one row of background."""
        source = self.source
        spans = [(*each.detection[:2], kind, f"{each.detection.peak:.2f}", ",".join(each.channels)) for each in events]
        rows = [
            {
                "onset": f"{onset_s:.{decimals}f}",
                "duration": f"{round(end_s, decimals) - round(onset_s, decimals):.{decimals}f}",
                "eventType": event_type,
                "confidence": confidence,
                "channels": channels or "n/a",
                "dateTime": f"{source.start:%Y-%m-%d %H:%M:%S}" if source.start else "n/a",
                "recordingDuration": f"{source.duration_s:.{decimals}f}",
            }
            for onset_s, end_s, event_type, confidence, channels in spans or [(0, source.duration_s, "bckg", "n/a", "")]
        ]
        write_csv(path, rows, "\t")


def _changed(trigger: Trigger, config: Config, window_s: float) -> Trigger:
    if config["threshold"] is not None:
        trigger = replace(trigger, threshold=config["threshold"])
    if config["smoothing_s"] is not None:
        trigger = replace(trigger, smoothing_windows=max(1, round(config["smoothing_s"] / window_s)))
    return trigger
