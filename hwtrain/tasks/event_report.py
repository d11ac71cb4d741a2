"""The report's section on events, which the tasks fill with their own tables and sentences."""

from collections.abc import Sequence
from statistics import median
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hwtrain.evaluation.event_scores import Tested
from hwtrain.evaluation.scoring import Evaluation
from hwtrain.recordings.recording import counted
from hwtrain.report.figures import GREEN, ORANGE, RED, Data, new_figure, peaks_of, styled, time_unit
from hwtrain.report.sections import Section, Table
from hwtrain.report.wording import delay, duration, percent

_MOST_IN_ALARM = 0.5
_CAPTION = (
    "The first chip of each fold, over all test time end to end. Smoothing and thresholds come from each fold's "
    "training data."
)


def event_section(
    title: str, evaluation: Evaluation, data: Data, sentences: Sequence[str], table: Table, rule: str
) -> Section:
    """Return a section with the score over time and the fate of each event. `rule` says how events were matched."""
    with styled():
        figures = {"timeline": _timeline(evaluation.scores["hardware"].first_chip, data)}
    rows = _outcome_rows(evaluation)
    details = "Each event", _outcome_table(rows)
    return Section(title, sentences, table, figures, f"{_CAPTION} {rule}", details, True, results={"events": rows})


def found_event_table(evaluation: Evaluation) -> Table:
    """Return the sensitivity, precision, F1, false alarms and latency of everything whose events were scored."""
    rows = [
        [
            *(score.title, percent(metrics["sensitivity"], 1), percent(metrics["precision"], 1)),
            *(f"{metrics['f1']:.3f}", f"{metrics['false_alarms_per_day']:,.1f}"),
            delay(metrics["latency_s"]) if "latency_s" in metrics else "none",
        ]
        for score in evaluation.scores.values()
        if (metrics := score.event_metrics)
    ]
    return Table(["Events", "Sensitivity", "Precision", "F1", "False a day", "Latency"], rows)


def found_event_sentences(evaluation: Evaluation, data: Data) -> list[str]:
    """Return what the event scores rest on, their yield, and a warning if long alarms flatter them."""
    score = evaluation.scores["hardware"]
    count, time = len(score.events[0].outcomes), duration(score.events[0].scored_s)
    sentences = [f"The event scores rest on {count:,} events in {time}."]
    if evaluation.event_yield is not None:
        sentences.append(
            f"By event F1, {percent(evaluation.event_yield, 0)} of {counted(len(score.events), 'chip')} lose at most "
            f"{evaluation.yield_margin:g} to the software model."
        )
    if (in_alarm := _share_in_alarm(score.first_chip, data["window_s"])) > _MOST_IN_ALARM:
        sentences.append(
            f"The first chip's alarms cover {percent(in_alarm, 0)} of the time between events. One that touches an "
            "event is not counted as false, however long, so these scores flatter it."
        )
    return sentences


def _share_in_alarm(folds: Sequence[Tested], window_s: float) -> float:
    """Return a lower bound on the share of the time outside events that alarms cover."""
    alarms_s = events_s = total_s = 0.0
    for windows, smoothed, trigger in folds:
        detections = trigger.detections(smoothed, windows.positions.numpy(), windows.onsets_s.numpy(), window_s)
        alarms_s += sum(detection.end_s - detection.onset_s for detection in detections)
        events_s, total_s = events_s + window_s * int((windows.episodes >= 0).sum()), total_s + window_s * len(windows)
    return min(1.0, (alarms_s - events_s) / max(total_s - events_s, window_s))


def _outcome_rows(evaluation: Evaluation) -> list[dict[str, Any]]:
    """Each labelled event, with the share of chips that find it and their median delay."""
    rows = []
    for outcomes in zip(*(chip.outcomes for chip in evaluation.scores["hardware"].events), strict=True):
        delays_s = [outcome.delay_s for outcome in outcomes if outcome.delay_s is not None]
        fate = {"found": len(delays_s) / len(outcomes), "latency_s": float(median(delays_s)) if delays_s else None}
        rows.append({"recording": outcomes[0].recording, "onset_s": outcomes[0].onset_s, **fate})
    return sorted(rows, key=lambda row: (row["recording"], row["onset_s"]))


def _outcome_table(outcomes: Sequence[dict[str, Any]]) -> Table:
    rows = [
        [
            row["recording"],
            f"{row['onset_s']:,.2f}",
            percent(row["found"], 0),
            "" if row["latency_s"] is None else delay(row["latency_s"]),
        ]
        for row in outcomes
    ]
    return Table(["Recording", "Onset (s)", "Chips that find it", "Alarm after onset"], rows)


def _timeline(folds: Sequence[Tested], data: Data) -> Figure:
    figure = new_figure(8, 2.6, data)
    axes = figure.subplots()
    order = np.concatenate([fold.windows.positions for fold in folds]).argsort()
    smoothed = np.concatenate([fold.smoothed for fold in folds])[order]
    thresholds = np.concatenate([np.full(len(fold.smoothed), fold.trigger.threshold) for fold in folds])[order]
    labelled = np.concatenate([fold.windows.episodes >= 0 for fold in folds])[order]
    (unit, unit_s), steps = time_unit(len(order) * data["window_s"]), np.arange(len(order))
    times = steps * data["window_s"] / unit_s
    borders = np.flatnonzero(np.diff(labelled, prepend=False, append=False)).reshape(-1, 2) * data["window_s"] / unit_s
    spans = [(begin, end - begin) for begin, end in borders]
    axes.broken_barh(spans, (-0.03, 1.06), color=ORANGE, alpha=0.4, label=data["positive"])
    axes.plot(*peaks_of(times, smoothed, steps), color=GREEN, linewidth=0.8, label="smoothed score")
    axes.plot(*peaks_of(times, thresholds, steps), color=RED, linestyle="--", linewidth=1, label="threshold")
    axes.set(xlabel=f"test time ({unit})", ylabel="score", xlim=(0, times[-1]), ylim=(-0.03, 1.03))
    figure.legend(loc="outside lower center", ncols=3)
    return figure
