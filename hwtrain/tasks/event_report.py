"""The report's section on events, which the tasks fill with their own tables and sentences."""

from collections.abc import Sequence
from heapq import nlargest
from statistics import median
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hwtrain.evaluation.cross_validation import Evaluation
from hwtrain.evaluation.event_scores import Tested
from hwtrain.report.plots.figures import GREEN, ORANGE, RED, Data, new_figure, peaks_of, styled, time_unit
from hwtrain.report.sections import Section, Table
from hwtrain.report.wording import delay, duration, percent

_MOST_IN_ALARM = 0.5
_MOST_FALSE_ALARMS = 10
_CAPTION = (
    "The plot shows the first chip of each fold, with all test time joined end to end. Smoothing and thresholds were "
    "chosen on each fold's training data."
)


def event_section(
    title: str, evaluation: Evaluation, data: Data, sentences: Sequence[str], table: Table, rule: str
) -> Section:
    """Return a section with the score over time and the outcome of each event. `rule` says how events were matched."""
    with styled():
        figures = {"timeline": _timeline(evaluation.scores["hardware"].first_chip, data)}
    rows = _outcome_rows(evaluation)
    details = "Each event", _outcome_table(rows)
    return Section(title, sentences, table, figures, f"{_CAPTION} {rule}", details, True, results={"events": rows})


def found_event_table(evaluation: Evaluation) -> Table:
    """Return the sensitivity, precision, F1, false alarms, time in alarm and latency of the main predictors."""
    rows = [
        [
            *(score.title, *(percent(metrics[name], 1) for name in ("sensitivity", "precision", "f1"))),
            *(f"{metrics['false_alarms_per_day']:,.1f}", percent(metrics["time_in_alarm"], 1)),
            delay(metrics["latency_s"]) if "latency_s" in metrics else "none",
        ]
        for score in evaluation.main_scores
        if (metrics := score.event_metrics)
    ]
    return Table(["Events", "Sensitivity", "Precision", "F1", "False alarms/day", "Time in alarm", "Latency"], rows)


def found_event_sentences(evaluation: Evaluation) -> list[str]:
    """Return a sentence on how many events were scored, and a warning if the chips are in alarm too much."""
    score, windows = evaluation.scores["hardware"], evaluation.trained_folds.corpus.windows
    count, time = len(score.events[0].outcomes), duration(score.events[0].scored_s)
    in_alarm, in_events = score.event_metrics["time_in_alarm"], float((windows.episodes >= 0).double().mean())
    sentences = [f"The event scores are based on {count:,} events in {time}."]
    if in_alarm - in_events > _MOST_IN_ALARM * (1 - in_events):
        sentences.append(
            f"The chips are in alarm for {percent(in_alarm, 0)} of the time, and events fill {percent(in_events, 0)}. "
            "Such long alarms overlap events by chance."
        )
    return sentences


def false_alarm_sections(evaluation: Evaluation) -> list[Section]:
    """Return a section with the strongest false alarms, which may be unmarked events. Chips below chance get none."""
    alarms = evaluation.scores["hardware"].events[0].false_alarms
    if not alarms or evaluation.differences["chance"].value < 0:
        return []
    # Strong scores saturate, and then the longer alarm is the likelier event.
    ranked = nlargest(_MOST_FALSE_ALARMS, alarms, lambda alarm: (round(alarm.peak, 1), alarm.duration_s, alarm.peak))
    rows = [[name, f"{onset_s:,.2f}", f"{length_s:,.2f}", f"{peak:.2f}"] for name, onset_s, length_s, peak in ranked]
    table = Table(["False alarm in", "Onset (s)", "Duration (s)", "Peak score"], rows)
    sentence = f"Check your marks at the strongest false alarms ({len(ranked)} of {len(alarms):,}): some may be events."
    caption = (
        "Each was raised by the first chip of the fold that tests that signal, so the model was not trained on it."
    )
    results = {"false_alarms": [alarm._asdict() for alarm in ranked]}
    return [Section("The strongest false alarms", [sentence], table, caption=caption, printed=True, results=results)]


def _outcome_rows(evaluation: Evaluation) -> list[dict[str, Any]]:
    """Return a row for each labelled event, with the share of chips that find it and their median delay."""
    rows = []
    for outcomes in zip(*(chip.outcomes for chip in evaluation.scores["hardware"].events), strict=True):
        delays_s = [outcome.delay_s for outcome in outcomes if outcome.delay_s is not None]
        result = {"found": len(delays_s) / len(outcomes), "latency_s": float(median(delays_s)) if delays_s else None}
        rows.append({"recording": outcomes[0].recording, "onset_s": outcomes[0].onset_s, **result})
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
    axes.set(xlabel=f"Test time ({unit})", ylabel="Score", xlim=(0, times[-1]), ylim=(-0.03, 1.03))
    figure.legend(loc="outside lower center", ncols=3)
    return figure
