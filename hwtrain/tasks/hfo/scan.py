"""Running an HFO detector over a recording of any length. Only the windows above the threshold are kept."""

from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
import torch

from hwtrain.chips import Chip
from hwtrain.errors import UserError
from hwtrain.evaluation.criteria import Counted
from hwtrain.evaluation.event_scores import EventScore, Outcome, event_metrics
from hwtrain.evaluation.predictors import finite, scores_of
from hwtrain.evaluation.streaming import FoundEvent
from hwtrain.evaluation.trigger import Detection, Trigger
from hwtrain.recordings.annotations.hfo_marks import Mark, on_channel
from hwtrain.recordings.checks.quality import Quality
from hwtrain.recordings.signal import Signal
from hwtrain.recordings.windowing.windows import run_positions_of
from hwtrain.tasks.coverage import Coverage, joined, spans_of, time_within
from hwtrain.tasks.hfo.examples import AFTER_S, BEFORE_S, MOST_EXAMPLES, START_S, Example
from hwtrain.tasks.hfo.scores import LONGEST_S, as_rows, match_hfos
from hwtrain.training.abilities import ShowsSpikes, Stream
from hwtrain.training.corpus import Task
from hwtrain.training.detector import Detector


@runtime_checkable
class WarmsUp(Protocol):
    """A detector of HFOs that cannot find any in the first windows after a start or a break."""

    @property
    def warm_up_windows(self) -> int:
        """The number of those windows."""


@dataclass(frozen=True)
class HfoScan:
    """The HFOs that were found on each channel of a recording, and the time that each was scored for."""

    channels: Sequence[str]
    detections: Sequence[Sequence[Detection]]  # of each channel
    coverages: Sequence[Coverage]
    notes: Sequence[str]

    def events(self) -> list[FoundEvent]:
        """Return the events of all channels in time order."""
        pairs = zip(self.channels, self.detections, strict=True)
        return sorted(FoundEvent(detection, [name]) for name, detections in pairs for detection in detections)

    def rates_per_min(self) -> dict[str, float]:
        """Return the HFOs in a minute of scored time, by channel. A channel that was never scored has no rate."""
        rows = zip(self.channels, self.detections, self.coverages, strict=True)
        return {name: 60 * len(found) / coverage.scored_s for name, found, coverage in rows if coverage.scored_s}


class _Channel:
    def __init__(self, stream: Stream, window_s: float) -> None:
        self.stream, self.window_s, self.position, self.run_position = stream, window_s, -2, 0
        self.live_s = [np.empty((0, 2))]  # the spans with a signal, in each chunk
        self.high = array("d")  # score, position and onset of each window above the level; packed, as all may be

    def process(self, signals_v: torch.Tensor, positions: torch.Tensor, onsets_s: torch.Tensor, level: float) -> None:
        run_positions = run_positions_of(torch.cat([torch.tensor([self.position]), positions]))
        run_positions = (run_positions + self.run_position * (run_positions == torch.arange(len(run_positions))))[1:]
        self.position, self.run_position = int(positions[-1]), int(run_positions[-1])
        self.live_s.append(spans_of(onsets_s.numpy(), self.window_s))
        scores = torch.from_numpy(scores_of(finite(self.stream(signals_v, run_positions)[0].cpu()), 1))
        rows = torch.stack([column.double() for column in (scores, positions, onsets_s)], dim=1)
        self.high.extend(rows[scores > level].flatten().tolist())


@torch.no_grad()
def scan_hfos(
    signal: Signal,
    names: Sequence[str],
    task: Task,
    streams: Sequence[Stream],
    trigger: Trigger,
    on_progress: Callable[[float], None] = lambda share: None,
    warm_up_windows: int = 0,
) -> HfoScan:
    """Return the HFOs of every channel, given a stream for each. A channel starts afresh after being flat or NaN."""
    channels, quality, done = [_Channel(stream, task.window_s) for stream in streams], Quality(names, task.window_s), 0
    total, level = signal.window_count(task.window_samples), min(trigger.release, trigger.threshold)
    for chunk in signal.chunks(task.window_samples):
        quality.usable(signal.source.path.name, signal, chunk.flat, chunk.not_finite)
        positions, onsets_s = done + chunk.part + torch.arange(len(chunk.onsets_s)), torch.from_numpy(chunk.onsets_s)
        for index, channel in enumerate(channels):
            if (live := torch.from_numpy(~(chunk.flat | chunk.not_finite)[:, index])).any():
                signals_v = torch.from_numpy(chunk.signals_v)[live, index, None]
                channel.process(signals_v, positions[live], onsets_s[live], level)
        on_progress((done := done + len(positions)) / total)
    coverages = [
        Coverage(joined(np.concatenate(channel.live_s)), warm_up_windows * task.window_s, (name,))
        for name, channel in zip(names, channels, strict=True)
    ]
    if not any(coverage.scored_s for coverage in coverages):
        raise UserError(f"{signal.source.path} is flat or NaN throughout, so it cannot be scored. Check the file.")
    detections, end_s = [], signal.source.duration_s
    for channel in channels:
        scores, numbers, times_s = np.array(channel.high).reshape(-1, 3).T
        events = trigger.detections(scores, numbers.astype(np.int64), times_s, task.window_s)
        detections.append([event._replace(end_s=min(event.end_s, end_s)) for event in events])
    return HfoScan(names, detections, coverages, quality.notes())


def score_scan(scan: HfoScan, marks: Sequence[Mark], kind: str, duration_s: float) -> tuple[EventScore | None, int]:
    """Return the scores, if any time counts, and the number of marks that were left out as they lie in unscored time.

    Only the channels that have a mark of any kind count. The others may not have been marked at all. A mark that was
    missed counts if at least half of it was scored.
    """
    outcomes, false, scored_s, alarm_s, unseen = [], 0, 0.0, 0.0, 0
    for name, detections, coverage in zip(scan.channels, scan.detections, scan.coverages, strict=True):
        wanted, others = on_channel(marks, name, kind)
        if wanted or others:
            marks_s = as_rows([(mark.onset_s, mark.end_s) for mark in wanted if mark.onset_s < duration_s])
            others_s = as_rows([(mark.onset_s, mark.end_s) for mark in others if mark.onset_s < duration_s])
            delays_s, unmatched = match_hfos(marks_s, others_s, detections)
            seen = time_within(marks_s, coverage.spans_s) >= np.diff(marks_s)[:, 0] / 2
            counting = [
                Outcome(name, round(onset_s, 4), delay_s)
                for (onset_s, delay_s), was_seen in zip(delays_s, seen, strict=True)
                if was_seen or delay_s is not None
            ]
            outcomes += counting
            unseen += len(marks_s) - len(counting)
            false, scored_s = false + len(unmatched), scored_s + coverage.scored_s
            alarm_s += sum(detection.end_s - detection.onset_s for detection in detections)
    if not scored_s:
        return None, unseen
    metrics = event_metrics(outcomes, false, scored_s, alarm_s)
    return EventScore(metrics, outcomes, scored_s, Counted.of([])), unseen  # one recording gets no interval


def examples_in(signal: Signal, scan: HfoScan, detector: Detector, chip: Chip) -> list[Example]:
    """Return the activity around the strongest events, simulated again from a little before each."""
    if not isinstance(detector, ShowsSpikes):
        return []
    ranked = sorted((-event.peak, row, event) for row, events in enumerate(scan.detections) for event in events)
    examples, rate_hz = [], signal.sample_rate_hz
    for _, row, (onset_s, end_s, _, _) in ranked[:MOST_EXAMPLES]:
        part_index = max(sum(part.onset_s <= onset_s + BEFORE_S for part in signal.source.parts) - 1, 0)
        begin_s, samples = signal.source.parts[part_index].onset_s, signal.samples(part_index)
        end_s, one = min(end_s, onset_s + LONGEST_S), Signal(signal.source, [signal.derivations[row]], rate_hz)
        first = min(max(0, round((onset_s - BEFORE_S - begin_s) * rate_hz)), samples - 1)
        last = max(min(samples, round((end_s + AFTER_S - begin_s) * rate_hz)), first + 1)
        start_v, signal_v = (
            torch.from_numpy(one.read(part_index, *span)[0]).nan_to_num(0, 0, 0).to(detector.device)
            for span in ((0, min(samples, round(START_S * rate_hz))), (first, last))
        )
        if activity := detector.activity(start_v, signal_v, detector.hardware, chip):
            examples.append(Example(scan.channels[row], begin_s + first / rate_hz, rate_hz, (onset_s, end_s), activity))
    return examples
