"""Running an HFO detector over a recording of any length. Only the windows above the threshold are kept."""

from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass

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
from hwtrain.tasks.hfo.examples import AFTER_S, BEFORE_S, MOST_EXAMPLES, START_S, Example
from hwtrain.tasks.hfo.scores import LONGEST_S, as_rows, match_hfos
from hwtrain.training.abilities import ShowsSpikes, Stream
from hwtrain.training.corpus import Task
from hwtrain.training.detector import Detector


@dataclass(frozen=True)
class HfoScan:
    """The HFOs that were found on each channel of a recording, and the time that each was scored for."""

    channels: Sequence[str]
    detections: Sequence[Sequence[Detection]]  # of each channel
    scored_s: Sequence[float]
    notes: Sequence[str]

    def events(self) -> list[FoundEvent]:
        """Return the events of all channels in time order."""
        pairs = zip(self.channels, self.detections, strict=True)
        return sorted(FoundEvent(detection, [name]) for name, detections in pairs for detection in detections)

    def rates_per_min(self) -> list[float]:
        """Return each channel's HFOs a minute."""
        pairs = zip(self.detections, self.scored_s, strict=True)
        return [60 * len(detections) / time_s if detections else 0.0 for detections, time_s in pairs]


class _Channel:
    def __init__(self, stream: Stream) -> None:
        self.stream, self.windows, self.position, self.run_position = stream, 0, -2, 0
        self.high = array("d")  # score, position and onset of each window above the level; packed, as all may be

    def process(self, signals_v: torch.Tensor, positions: torch.Tensor, onsets_s: torch.Tensor, level: float) -> None:
        run_positions = run_positions_of(torch.cat([torch.tensor([self.position]), positions]))
        run_positions = (run_positions + self.run_position * (run_positions == torch.arange(len(run_positions))))[1:]
        self.position, self.run_position = int(positions[-1]), int(run_positions[-1])
        self.windows += len(run_positions)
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
) -> HfoScan:
    """Return the HFOs of every channel, given a stream for each. A channel starts afresh after being flat or NaN."""
    channels, quality, done = list(map(_Channel, streams)), Quality(names, task.window_s), 0
    total, level = signal.window_count(task.window_samples), min(trigger.release, trigger.threshold)
    for chunk in signal.chunks(task.window_samples):
        quality.usable(signal.source.path.name, signal, chunk.flat, chunk.not_finite)
        positions, onsets_s = done + chunk.part + torch.arange(len(chunk.onsets_s)), torch.from_numpy(chunk.onsets_s)
        for index, channel in enumerate(channels):
            if (live := torch.from_numpy(~(chunk.flat | chunk.not_finite)[:, index])).any():
                signals_v = torch.from_numpy(chunk.signals_v)[live, index, None]
                channel.process(signals_v, positions[live], onsets_s[live], level)
        on_progress((done := done + len(positions)) / total)
    if not any(channel.windows for channel in channels):
        raise UserError(f"{signal.source.path} is flat or NaN throughout, so it cannot be scored. Check the file.")
    detections, end_s = [], signal.source.duration_s
    for channel in channels:
        scores, numbers, times_s = np.array(channel.high).reshape(-1, 3).T
        events = trigger.detections(scores, numbers.astype(np.int64), times_s, task.window_s)
        detections.append([event._replace(end_s=min(event.end_s, end_s)) for event in events])
    return HfoScan(names, detections, [channel.windows * task.window_s for channel in channels], quality.notes())


def score_scan(scan: HfoScan, marks: Sequence[Mark], kind: str, duration_s: float) -> EventScore:
    """Return the scores over the channels that have a mark of any kind. The others may not have been marked at all."""
    outcomes, false, scored_s, alarm_s = [], 0, 0.0, 0.0
    for name, detections, time_s in zip(scan.channels, scan.detections, scan.scored_s, strict=True):
        wanted, others = on_channel(marks, name, kind)
        if wanted or others:
            marks_s = as_rows([(mark.onset_s, mark.end_s) for mark in wanted if mark.onset_s < duration_s])
            others_s = as_rows([(mark.onset_s, mark.end_s) for mark in others if mark.onset_s < duration_s])
            delays_s, unmatched = match_hfos(marks_s, others_s, detections)
            outcomes += [Outcome(name, round(onset_s, 4), delay_s) for onset_s, delay_s in delays_s]
            false, scored_s = false + len(unmatched), scored_s + time_s
            alarm_s += sum(detection.end_s - detection.onset_s for detection in detections)
    metrics = event_metrics(outcomes, false, scored_s or duration_s, alarm_s)
    return EventScore(metrics, outcomes, scored_s, Counted.of([]))  # one recording gets no interval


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
