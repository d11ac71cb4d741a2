"""`hwtrain detect`: a recording through a saved run's model, on one chip."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import torch

from hwtrain.chips import Chip, derive_seed
from hwtrain.errors import UserError, check_integer, check_keys, check_names, check_number
from hwtrain.evaluation.streaming import Found, Scan, scan
from hwtrain.evaluation.trigger import Trigger
from hwtrain.files import write_csv
from hwtrain.recordings.channels import channel_list, derive, is_excluded, listed, usable
from hwtrain.recordings.events import names_seizure
from hwtrain.recordings.layouts.folder import open_with_channel_table
from hwtrain.recordings.matching import Matched, check_exclusions, match_channels
from hwtrain.recordings.recording import some_of
from hwtrain.recordings.signal import Signal
from hwtrain.recordings.source import Hints, Source
from hwtrain.report.page import detection_page
from hwtrain.report.terminal import Bar, print_detections
from hwtrain.report.trace_plots import trace_figures
from hwtrain.runs.config import Config, build, section
from hwtrain.runs.folder import EVENTS, REPORT, finish, working_in
from hwtrain.runs.saved import load_weights, model_name, open_trusted, weights_path
from hwtrain.runs.tracking import check_logger, tracking
from hwtrain.training.corpus import SEGMENTS
from hwtrain.training.detector import Detector, Stream
from hwtrain.training.fitting import Trainers

_KEYS = (
    "run",
    "input",
    "out",
    "trust",
    "fold",
    "chip",
    "seed",
    "threshold",
    "smoothing_s",
    "data",
    "trainer",
    "logger",
)
_DATA_KEYS = ("sample_rate_hz", "unit", "channel_names", "variable", "channels", "exclude_channels")
_ODD_SCALE = 20.0


class Job:
    def __init__(self, config: Config) -> None:
        check_keys("", config, _KEYS)
        check_keys("data", data := section(config, "data"), _DATA_KEYS)
        check_integer("chip", config["chip"], 0)
        check_integer("seed", config["seed"], 0, or_none=True)
        check_number("threshold", config["threshold"], at_least=0, at_most=1, or_none=True)
        check_number("smoothing_s", config["smoothing_s"], at_least=0, or_none=True)
        check_logger(config)
        self.config, self.saved, self.trainers = config, open_trusted(config), Trainers(section(config, "trainer"))
        saved, fold = self.saved, config["fold"]
        check_integer("fold", fold, 0, saved.data["folds"] - 1, or_none=True)
        self.task, self.trained_on_v = saved.task(), saved.typical_v()
        self.trigger = _changed(saved.trigger(fold), config, self.task.window_s)

        unit = data["unit"] or saved.config["data"].get("unit", "uV")
        hints = Hints(data["sample_rate_hz"], unit, data["channel_names"], data["variable"])
        self.source = source = open_with_channel_table(Path(config["input"]), hints)
        detector: Detector = build(saved.config, "model", self.task, build(saved.config, "hardware"))
        self.detector = load_weights(detector, weights_path(saved.folder, fold)).to(self.trainers.device)
        self.channels, (derivations,), notes = self._match(source, data)
        self.notes = [*(f"{source.path.name} {note}." for note in source.notes), *notes]
        self.signal = Signal(source, derivations, self.task.sample_rate_hz)
        if not self.signal.window_count(self.task.window_samples):
            raise UserError(f"{source.path} is shorter than the model's window of {self.task.window_s:g} s. Give more.")

    def run(self, folder: Path) -> None:
        config, saved, detector, task = self.config, self.saved, self.detector, self.task
        seed = saved.config["seed"] if config["seed"] is None else config["seed"]
        chip = Chip(config["chip"], derive_seed(seed, "chips", "final" if config["fold"] is None else config["fold"]))
        named = config | {"name": saved.config["name"]}
        with working_in(folder, config), tracking(named, folder, "detect", saved.data["synthetic"]) as tracker:
            each_its_own = detector.remembers and len(task.channels) == 1
            streams = [_on_chip(detector, chip) for _ in range(len(self.channels) if each_its_own else 1)]
            with Bar(self.trainers.show_progress) as bar:
                result = scan(self.signal, self.channels, task, streams, lambda share: bar.show(share, "Detecting"))
            smoothed, events = result.events(self.trigger)
            write_csv(folder / EVENTS, _szcore_rows(events, self.source, self._event_type), "\t")
            data = self._description(result)
            summary = {"detect/events": len(events), "detect/scored_s": len(result.onsets_s) * task.window_s}
            figures = trace_figures(self.signal, result, smoothed, events, self.trigger, data)
            page = detection_page(events, self.trigger, task, figures, data, named)
            finish(folder, "detect", config, page, summary, data=data, trigger=asdict(self.trigger))
            tracker.report(summary, figures)
            print_detections(events, data, folder / EVENTS, folder / REPORT)

    @property
    def _event_type(self) -> str:
        """A class of segments, such as Bonn's E, is taken for seizures. Events keep their label."""
        label = str(self.saved.data["positive"])
        return "sz" if self.task.kind == SEGMENTS or names_seizure(label) else label

    def _match(self, source: Source, data: Config) -> Matched:
        task, wanted = self.task, channel_list(data["channels"])
        excluded = check_names("data.exclude_channels", data["exclude_channels"])
        check_exclusions([source], [*wanted, *task.channels], excluded)
        # Numbers in one file say nothing about those in another.
        earlier = check_names("data.exclude_channels", self.saved.config["data"].get("exclude_channels"))
        earlier = [name for name in earlier if not any(is_excluded(each, [name]) for each in wanted)]
        earlier = [name for name in earlier if not (source.named and name.isdigit())]
        if self.detector.any_channels or len(task.channels) == 1:
            if not wanted and task.montage and None not in derive(source, task.channels):
                wanted = list(task.channels)
            return match_channels([source], wanted, [*excluded, *earlier])
        if not wanted and None not in derive(source, task.channels):
            wanted = list(task.channels)
        by_name = list(task.channels) == wanted
        numbered = not source.named or all(name.isdigit() for name in task.channels)
        if not wanted and not numbered:
            lacking = [
                name for name, each in zip(task.channels, derive(source, task.channels), strict=True) if not each
            ]
            raise UserError(
                f"the model reads a fixed montage, and {source.path} has no {some_of(lacking)}: it has "
                f"{some_of(listed(source))}. Give data.channels to put {len(task.channels)} others in their place."
            )
        matched = match_channels([source], wanted, excluded if by_name else [*excluded, *earlier])
        if len(matched.names) != len(task.channels):
            raise UserError(
                f"the model reads a fixed montage of {len(task.channels)} channels, but {len(matched.names)} of the "
                f"{len(usable(source))} in {source.path} are chosen. Give that many as data.channels."
            )
        return matched if by_name else matched._replace(notes=["The channels were matched by position, not by name."])

    def _description(self, result: Scan) -> dict[str, Any]:
        source, task, trained, notes = self.source, self.task, self.saved.data, [*self.notes, *result.notes]
        if source.sample_rate_hz != task.sample_rate_hz:
            notes.append(f"It was resampled from {source.sample_rate_hz:g} Hz to {task.sample_rate_hz:g} Hz.")
        if len(source.stretches) > 1:
            gaps_s = source.duration_s - sum(each.duration_s for each in source.stretches)
            notes.append(f"It has gaps of {gaps_s:,.1f} s in all. Times count through them.")
        if self.trained_on_v and not 1 / _ODD_SCALE < (ratio := result.typical_v / self.trained_on_v) < _ODD_SCALE:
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
            "model": model_name(self.config["fold"]),
            "trained_on": trained["title"],
            "synthetic": trained["synthetic"],
            "optimistic": False,
            "notes": notes,
        }


@torch.no_grad()
def _on_chip(detector: Detector, chip: Chip) -> Stream:
    stream, device = detector.on_chips(list(detector.stages)[-1], detector.hardware, [chip], None), detector.device
    return lambda signals_v, places=None: stream(signals_v.to(device), None if places is None else places.to(device))


def _changed(trigger: Trigger, config: Config, window_s: float) -> Trigger:
    if config["threshold"] is not None:
        trigger = replace(trigger, threshold=config["threshold"])
    if config["smoothing_s"] is not None:
        trigger = replace(trigger, smoothing_windows=max(1, round(config["smoothing_s"] / window_s)))
    return trigger


def _szcore_rows(events: Sequence[Found], source: Source, kind: str) -> list[dict[str, str]]:
    """A recording with no event has one row of background."""
    spans = [(*each.detection[:2], kind, f"{each.detection.peak:.2f}", ",".join(each.channels)) for each in events]
    return [
        {
            "onset": f"{onset_s:.2f}",
            "duration": f"{round(end_s, 2) - round(onset_s, 2):.2f}",
            "eventType": event_type,
            "confidence": confidence,
            "channels": channels or "n/a",
            "dateTime": f"{source.start:%Y-%m-%d %H:%M:%S}" if source.start else "n/a",
            "recordingDuration": f"{source.duration_s:.2f}",
        }
        for onset_s, end_s, event_type, confidence, channels in spans or [(0, source.duration_s, "bckg", "n/a", "")]
    ]
