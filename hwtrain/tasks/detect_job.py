"""The part of `hwtrain detect` that all tasks share: loading the model and the recording, and writing the results."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from hwtrain.config.access import Config, section
from hwtrain.errors import UserError, check_keys, check_number
from hwtrain.evaluation.streaming import FoundEvent
from hwtrain.evaluation.trigger import Trigger
from hwtrain.recordings.channels import usable
from hwtrain.recordings.checks.plausibility import assumes_unit, unused_hints
from hwtrain.recordings.layouts.folder import open_with_channel_table
from hwtrain.recordings.recording import Recording
from hwtrain.recordings.signal import Signal
from hwtrain.recordings.source import Hints
from hwtrain.recordings.tables.choices import Columns
from hwtrain.recordings.windowing.matching import Matched
from hwtrain.report.caveats import model_caveats
from hwtrain.report.console import print_lines, print_table
from hwtrain.report.page import render
from hwtrain.report.sections import Section, figures_of
from hwtrain.report.terminal import Bar, announce
from hwtrain.report.wording import percent
from hwtrain.runs.amplitude import sampled_sizes
from hwtrain.runs.folder import EVENTS, REPORT, UNSCORED, finish, working_in
from hwtrain.runs.inputs import digest_of, digest_of_files
from hwtrain.runs.saved import SavedRun, model_name
from hwtrain.tasks.coverage import Coverage, joined, unscored, whole_windows
from hwtrain.tasks.detect_output import (
    event_table,
    headline_of,
    share_in_alarm,
    unscored_section,
    write_events,
    write_unscored,
)
from hwtrain.tracking.loggers import check_logger, tracking
from hwtrain.training.abilities import Stream
from hwtrain.training.trainers import Trainers
from hwtrain.utils.notes import collecting, some_of

_KEYS = ("run", "input", "out", "trust", "fold", "chip", "seed", "threshold", "smoothing_s", "marks")
_DATA_KEYS = ("sample_rate_hz", "unit", "channel_names", "variable", "channels", "exclude_channels", "columns")
_MOST_PRINTED = 20  # events
_ALARM_CAPTION = "The alarm time is when a chip, which cannot look ahead, would report the event."


class Findings(NamedTuple):
    """What a task found in a recording."""

    events: Sequence[FoundEvent]
    data: dict[str, Any]  # from `DetectJob.description`
    summary: dict[str, float]
    sections: Sequence[Section]  # of the page, before the list of events
    sentences: Sequence[str] = ()
    results: Mapping[str, Any] = MappingProxyType({})  # further entries of results.json
    coverages: Sequence[Coverage] = ()  # the time that was scored; by default, that of every whole window


class DetectJob(ABC):
    """Runs a saved run's model over a recording, on one chip. Subclasses choose the channels and scan them.

    `noun` is the page's word for the events, in the plural. Times are written with `decimals` places.
    """

    noun, decimals = "events", 2

    def __init__(self, config: Config, saved: SavedRun, event_type: str) -> None:
        check_keys("", config, (*_KEYS, "data", "trainer", "logger"))
        check_keys("data", data := section(config, "data"), _DATA_KEYS)
        check_number("threshold", config["threshold"], at_least=0, at_most=1, or_none=True)
        check_number("smoothing_s", config["smoothing_s"], at_least=0, or_none=True)
        check_logger(config)
        self.config, self.saved, self.trainers = config, saved, Trainers(section(config, "trainer"))
        self.event_type = event_type
        self.named = config | {"name": saved.config["name"]}
        self.detector, self.chip = saved.detector(config["fold"]).to(self.trainers.device), saved.chip(config)
        self.task = self.detector.task
        self.trigger = _with_overrides(saved.trigger(config["fold"]), config, self.task.window_s)

        self.choices = Columns.from_settings(data["columns"])
        unit = data["unit"] or saved.config["data"].get("unit", "uV")
        hints = Hints(data["sample_rate_hz"], unit, data["channel_names"], data["variable"], self.choices)
        self.notes: list[str] = []
        with collecting(self.notes):
            self.source = source = open_with_channel_table(Path(config["input"]), hints)
        self.channels, (derivations,), notes = self.match(data)
        self.notes += [*(f"{source.path.name} {note}." for note in source.notes), *notes]
        typed = replace(hints, unit=data["unit"] or Hints.unit)
        self.notes += unused_hints(typed, [Recording("", source, events=None if config["marks"] is None else [])])
        self.signal = Signal(source, derivations, self.task.sample_rate_hz)
        if not self.signal.window_count(self.task.window_samples):
            raise UserError(f"{source.path} is shorter than the model's window of {self.task.window_s:g} s. Give more.")
        slowest_hz = min(source.channels[index].sample_rate_hz for terms in derivations for index, _ in terms)
        if slowest_hz < self.detector.lowest_rate_hz:
            raise UserError(
                f"{source.path} is sampled at {slowest_hz:g} Hz, and the model's bands need "
                f"{self.detector.lowest_rate_hz:g} Hz. Train one with lower model.bands_hz, or give a faster recording."
            )
        self._check_amplitude()
        self.inputs = {"the recording": digest_of((digest_of_files(source.files), source.channels, source.parts))}

    @abstractmethod
    def match(self, data: Config) -> Matched:
        """Return the recording's channels that go through the model, given the `data` settings."""

    @abstractmethod
    def find(self, on_progress: Callable[[float], None]) -> Findings:
        """Scan the recording. `on_progress` is called with the share of it that is done."""

    def run(self, folder: Path) -> None:
        """Find the events, and write events.tsv, unscored.tsv, the page and the results to the folder."""
        with (
            working_in(folder, self.config, self.inputs),
            tracking(self.named, folder, "detect", self.saved.data["synthetic"]) as tracker,
        ):
            announce("Detecting", self.source.path.name, folder, self.trainers)
            with Bar(self.trainers.show_progress) as bar:
                findings = self.find(lambda done: bar.show(done, "Detecting"))
            events, data, summary, sections, sentences, results, coverages = findings
            coverages = coverages or [Coverage(whole_windows(self.signal, self.task.window_samples))]
            scored_s = joined(np.concatenate([coverage.spans_s for coverage in coverages]))  # on any channel
            total_s, decimals = Coverage(scored_s).scored_s, self.decimals
            missed = unscored(coverages, self.signal, self.task.window_samples)
            missed = [span for span in missed if round(span.end_s, decimals) > round(span.onset_s, decimals)]
            write_events(folder / EVENTS, events, coverages, self.source, self.event_type, decimals)
            write_unscored(folder / UNSCORED, missed, decimals)

            headline, table = headline_of(events, data, total_s), event_table(events, decimals)
            in_alarm = share_in_alarm(events, scored_s)
            sentences = [f"The detector is in alarm for {percent(in_alarm, 1)} of the scored time.", *sentences]
            if events:
                sections = [*sections, Section("Events", table=table, caption=_ALARM_CAPTION)]
            about_missed = []
            if missed:
                sections = [*sections, last := unscored_section(missed, decimals)]
                about_missed = [*last.sentences, f"Unscored time: {folder / UNSCORED}"]
            summary = {
                "detect/events": len(events),
                "detect/time_in_alarm": in_alarm,
                "detect/scored_s": total_s,
                "detect/unscored_s": max(0.0, round(self.source.duration_s - total_s, 6)),
                **summary,
            }
            figures = figures_of(sections)
            shown = {"noun": self.noun, "headline": headline, "findings": sentences, "sections": sections}
            page = render("detection.html", figures, data, self.named, **shown)
            finish(folder, "detect", self.config, page, summary, data=data, trigger=asdict(self.trigger), **results)
            tracker.report(summary, figures)
            print_lines(headline)
            print_table(*table, _MOST_PRINTED)
            print_lines(*sentences, *data["notes"], *about_missed)
            print_lines(f"Events: {folder / EVENTS}", f"Report: {folder / REPORT}")

    @torch.no_grad()
    def stream(self) -> Stream:
        """Return a new stream of the model's last stage on the chip, which takes signals from any device."""
        detector, device = self.detector, self.detector.device
        stream = detector.on_whole_chips(list(detector.stages)[-1], detector.hardware, [self.chip], None)

        @torch.no_grad()
        def logits(signals_v: Tensor, run_positions: Tensor | None = None) -> Tensor:
            return stream(signals_v.to(device), None if run_positions is None else run_positions.to(device))

        return logits

    def description(self, found_notes: Sequence[str]) -> dict[str, Any]:
        """Return the recording's description for the page and results.json, with notes on what may mislead.

        `found_notes` are the scan's.
        """
        source, task, trained, notes = self.source, self.task, self.saved.data, [*self.notes, *found_notes]
        notes += model_caveats(self.detector, self.detector.hardware)
        if source.sample_rate_hz != task.sample_rate_hz:
            notes.append(
                f"The recording was resampled from {source.sample_rate_hz:g} Hz to {task.sample_rate_hz:g} Hz."
            )
        if (gaps_s := source.duration_s - sum(part.duration_s for part in source.parts)) > 1 / task.sample_rate_hz:
            notes.append(f"The recording has gaps of {gaps_s:,.1f} s in all. The times of events include the gaps.")
        if getattr(self.detector.hardware, "repair", None) == "finetune":
            notes.append("The chip was not retrained, since that needs the training data.")
        if trained["synthetic"]:
            notes.append("The model was trained on synthetic data. Its output says nothing about real recordings.")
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
            "offline": self.detector.offline,
            "device": self.trainers.device_name,
            "notes": notes,
        }

    def _check_amplitude(self) -> None:
        """Note a signal that is several times larger or smaller than the training data, and refuse a wrong unit.

        If only some of the channels have a wrong unit, those are made flat.
        """
        source, trained, sizes_v = self.source, self.saved.amplitudes, sampled_sizes(self.signal, self.task)
        remedy = "Check data.unit" if assumes_unit(source) else "Check the unit and the gain that the file states"
        remedy += ", or train on recordings like it."
        fit = set(usable(source).values())
        is_other = np.array([any(index not in fit for index, _ in terms) for terms in self.signal.derivations])
        # A run whose data was read by other rules may have kept a sensor of any size beside the brain signals.
        if not self.saved.record.digests_must_match and not is_other.all():
            sizes_v[:, is_other] = np.nan
        is_wrong = np.array([trained.rule_out(column_v) for column_v in sizes_v.T])
        if 2 * is_wrong.sum() > np.isfinite(sizes_v).any(axis=0).sum():
            raise UserError(f"{source.path} is {trained.compared(sizes_v)}, so one of them has a wrong unit. {remedy}")
        if wrong := [
            f"{self.channels[k]} is {trained.compared(sizes_v[:, k])}" for k in is_wrong.nonzero()[0].tolist()
        ]:
            self.notes.insert(0, f"In {source.path.name}, {some_of(wrong)}. That is left out, as if in another unit.")
            derivations = [() if odd else terms for terms, odd in zip(self.signal.derivations, is_wrong, strict=True)]
            self.signal, sizes_v[:, is_wrong] = Signal(source, derivations, self.task.sample_rate_hz), np.nan
        self.signal.floor_v = trained.floor_v(sizes_v, self.task)
        duration_s = sum(part.duration_s for part in source.parts)
        if phrase := trained.oddity(sizes_v, self.channels, duration_s):
            self.notes.insert(0, f"{source.path.name} {phrase}, so its amplitude may mislead the model. {remedy}")


def _with_overrides(trigger: Trigger, config: Config, window_s: float) -> Trigger:
    if config["threshold"] is not None:
        trigger = replace(trigger, threshold=config["threshold"])
    if config["smoothing_s"] is not None:
        trigger = replace(trigger, smoothing_windows=max(1, round(config["smoothing_s"] / window_s)))
    return trigger
