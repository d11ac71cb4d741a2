"""A recording of any length through an HFO detector. Only the windows of its events are kept."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch

from hwtrain.chips import Chip
from hwtrain.errors import UserError
from hwtrain.evaluation.event_scores import EventScore, event_metrics
from hwtrain.evaluation.predictors import finite, scores_of
from hwtrain.evaluation.streaming import Found
from hwtrain.evaluation.trigger import Detection, Trigger
from hwtrain.recordings.hfo_marks import Mark, on_channel
from hwtrain.recordings.quality import Quality
from hwtrain.recordings.signal import Signal
from hwtrain.recordings.windows import places_of
from hwtrain.tasks.hfo.examples import AFTER_S, BEFORE_S, MOST_EXAMPLES, START_S, Example
from hwtrain.tasks.hfo.scores import LONGEST_S, as_rows, match_hfos, outcomes_of
from hwtrain.training.abilities import ShowsSpikes
from hwtrain.training.corpus import Task
from hwtrain.training.detector import Detector, Stream


@dataclass(frozen=True)
class HfoScan:
    channels: Sequence[str]
    detections: Sequence[Sequence[Detection]]  # of each channel
    scored_s: Sequence[float]
    notes: Sequence[str]

    def events(self) -> list[Found]:
        pairs = zip(self.channels, self.detections, strict=True)
        return sorted(Found(each, [name]) for name, own in pairs for each in own)

    def rates_per_min(self) -> list[float]:
        return [
            60 * len(own) / time_s if own else 0.0 for own, time_s in zip(self.detections, self.scored_s, strict=True)
        ]


class _Channel:
    def __init__(self, stream: Stream) -> None:
        self.stream, self.windows, self.position, self.place = stream, 0, -2, 0
        self.high: list[tuple[float, int, float]] = []  # score, position and onset

    def go_on(self, signals_v: torch.Tensor, positions: torch.Tensor, onsets_s: torch.Tensor, level: float) -> None:
        places = places_of(torch.cat([torch.tensor([self.position]), positions]))
        places = (places + self.place * (places == torch.arange(len(places))))[1:]
        self.position, self.place, self.windows = int(positions[-1]), int(places[-1]), self.windows + len(places)
        scores = torch.from_numpy(scores_of(finite(self.stream(signals_v, places)[0].cpu()), 1))
        self.high += zip(*(each[scores > level].tolist() for each in (scores, positions, onsets_s)), strict=True)


@torch.no_grad()
def scan_hfos(
    signal: Signal,
    names: Sequence[str],
    task: Task,
    streams: Sequence[Stream],
    trigger: Trigger,
    on_progress: Callable[[float], None] = lambda share: None,
) -> HfoScan:
    """Each channel has its stream. One that is flat or NaN for a while starts afresh after it."""
    channels, quality, done = list(map(_Channel, streams)), Quality(names, task.window_s), 0
    total, level = signal.window_count(task.window_samples), min(trigger.release, trigger.threshold)
    for piece in signal.pieces(task.window_samples):
        quality.usable(signal.source.path.name, signal, piece.flat, piece.not_finite)
        positions, onsets_s = done + piece.stretch + torch.arange(len(piece.onsets_s)), torch.from_numpy(piece.onsets_s)
        for index, channel in enumerate(channels):
            if (live := torch.from_numpy(~(piece.flat | piece.not_finite)[:, index])).any():
                channel.go_on(
                    torch.from_numpy(piece.signals_v)[live, index, None], positions[live], onsets_s[live], level
                )
        on_progress((done := done + len(positions)) / total)
    if not any(each.windows for each in channels):
        raise UserError(f"{signal.source.path} is flat or NaN throughout, so nothing can be said of it. Check it.")
    detections, end_s = [], signal.source.duration_s
    for channel in channels:
        scores, numbers, times_s = np.array(channel.high).reshape(-1, 3).T
        found = trigger.detections(scores, numbers.astype(np.int64), times_s, task.window_s)
        detections.append([each._replace(end_s=min(each.end_s, end_s)) for each in found])
    return HfoScan(names, detections, [each.windows * task.window_s for each in channels], quality.notes())


def score_scan(scan: HfoScan, marks: Sequence[Mark], kind: str, duration_s: float) -> EventScore:
    """Over the channels that have a mark of any kind. The others may not have been read."""
    outcomes, false, scored_s = [], 0, 0.0
    for name, detections, time_s in zip(scan.channels, scan.detections, scan.scored_s, strict=True):
        own, others = on_channel(marks, name, kind)
        if own or others:
            marks_s, others_s = (
                as_rows([(each.onset_s, each.end_s) for each in events if each.onset_s < duration_s])
                for events in (own, others)
            )
            matches = match_hfos(marks_s, others_s, detections)
            outcomes += outcomes_of(name, marks_s, matches)
            false, scored_s = false + matches.false, scored_s + time_s
    return EventScore(event_metrics(outcomes, false, scored_s or duration_s), outcomes, scored_s)


def examples_in(signal: Signal, scan: HfoScan, detector: Detector, chip: Chip) -> list[Example]:
    """The strongest events, simulated again from a little before each."""
    if not isinstance(detector, ShowsSpikes):
        return []
    ranked = sorted((-each.peak, row, each) for row, own in enumerate(scan.detections) for each in own)
    examples, rate_hz = [], signal.sample_rate_hz
    for _, row, (onset_s, end_s, _, _) in ranked[:MOST_EXAMPLES]:
        stretch = max(sum(each.onset_s <= onset_s + BEFORE_S for each in signal.source.stretches) - 1, 0)
        begin_s, samples = signal.source.stretches[stretch].onset_s, signal.samples(stretch)
        end_s, one = min(end_s, onset_s + LONGEST_S), Signal(signal.source, [signal.derivations[row]], rate_hz)
        first = min(max(0, round((onset_s - BEFORE_S - begin_s) * rate_hz)), samples - 1)
        last = max(min(samples, round((end_s + AFTER_S - begin_s) * rate_hz)), first + 1)
        start_v, signal_v = (
            torch.from_numpy(one.read(stretch, *span)[0]).nan_to_num(0, 0, 0).to(detector.device)
            for span in ((0, min(samples, round(START_S * rate_hz))), (first, last))
        )
        if activity := detector.activity(start_v, signal_v, detector.hardware, chip):
            examples.append(Example(scan.channels[row], begin_s + first / rate_hz, rate_hz, (onset_s, end_s), activity))
    return examples
