"""The tables and phrases on events that the terminal and the pages share."""

from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any, NamedTuple

from hwtrain.evaluation.event_scores import Tested
from hwtrain.evaluation.scoring import Evaluation
from hwtrain.evaluation.streaming import Found
from hwtrain.recordings.recording import counted, some_of
from hwtrain.report.wording import delay, duration, percent
from hwtrain.training.corpus import HFO, PREDICTION

_MOST_IN_ALARM = 0.5


class Table(NamedTuple):
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


def event_table(evaluation: Evaluation, data: Mapping[str, Any]) -> Table:
    predicting, rows = data["task"] == PREDICTION, []
    for score in evaluation.scores.values():
        if not (each := score.event_metrics):
            continue
        if predicting:
            rest = [f"{each['false_alarms_per_hour']:.2f}", percent(each["chance_sensitivity"], 1)]
            rest.append(f"{each['p_value']:.2g}")
        else:
            rest = [percent(each["precision"], 1), f"{each['f1']:.3f}", f"{each['false_alarms_per_day']:,.1f}"]
            rest.append(delay(each["latency_s"]) if "latency_s" in each else "none")
        rows.append([score.title, percent(each["sensitivity"], 1), *rest])
    if predicting:
        return Table(["Seizures", "Predicted", "False alarms an hour", "Chance", "p"], rows)
    return Table(["Events", "Sensitivity", "Precision", "F1", "False a day", "Latency"], rows)


def event_sentences(evaluation: Evaluation, data: Mapping[str, Any]) -> list[str]:
    score = evaluation.scores["hardware"]
    if not score.events:
        return []
    count, time = len(score.events[0].outcomes), duration(score.events[0].scored_s)
    if data["task"] == PREDICTION:
        verdict = "beats" if score.event_metrics["beats_chance"] else "does not beat"
        return [
            f"On chips, it {verdict} a random predictor (p = {score.event_metrics['p_value']:.2g}). "
            f"That rests on {count:,} seizures and {time} between them."
        ]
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
    if count < data["events"] and data["task"] != HFO:
        sentences.append(
            f"The {data['events']:,} labelled events count as {count:,}, since close ones are merged. For short, "
            "frequent events, lower scoring.merge_s, scoring.before_s and scoring.after_s."
        )
    return sentences


def _share_in_alarm(folds: Sequence[Tested], window_s: float) -> float:
    """At least this share of the time outside events."""
    alarms_s = events_s = total_s = 0.0
    for windows, smoothed, trigger in folds:
        detections = trigger.detections(smoothed, windows.positions.numpy(), windows.onsets_s.numpy(), window_s)
        alarms_s += sum(each.end_s - each.onset_s for each in detections)
        events_s, total_s = events_s + window_s * int((windows.episodes >= 0).sum()), total_s + window_s * len(windows)
    return min(1.0, (alarms_s - events_s) / max(total_s - events_s, window_s))


def outcome_rows(evaluation: Evaluation) -> list[dict[str, Any]]:
    """Each labelled event, with the share of chips that find it and their median delay."""
    rows = []
    for outcomes in zip(*(each.outcomes for each in evaluation.scores["hardware"].events), strict=True):
        delays_s = [each.delay_s for each in outcomes if each.delay_s is not None]
        found = {"found": len(delays_s) / len(outcomes), "latency_s": float(median(delays_s)) if delays_s else None}
        rows.append({"recording": outcomes[0].recording, "onset_s": outcomes[0].onset_s, **found})
    return sorted(rows, key=lambda row: (row["recording"], row["onset_s"]))


def outcome_table(evaluation: Evaluation) -> Table:
    rows = [
        [
            row["recording"],
            f"{row['onset_s']:,.2f}",
            percent(row["found"], 0),
            "" if row["latency_s"] is None else delay(row["latency_s"]),
        ]
        for row in outcome_rows(evaluation)
    ]
    return Table(["Recording", "Onset (s)", "Chips that find it", "Alarm after onset"], rows)


def detection_table(events: Sequence[Found], decimals: int) -> Table:
    rows = [
        [
            *(f"{each:,.{decimals}f}" for each in (onset_s, end_s - onset_s, alarm_s)),
            f"{peak:.2f}",
            some_of(channels) or "pooled",
        ]
        for (onset_s, end_s, alarm_s, peak), channels in events
    ]
    return Table(["Onset (s)", "Duration (s)", "Alarm (s)", "Peak score", "Channels"], rows)


def detection_headline(events: Sequence[Found], data: Mapping[str, Any]) -> str:
    count = f"{len(events) or 'no'} event{'s' * (len(events) != 1)}"
    channels = f"{len(data['channels'])} channel{'s' * (len(data['channels']) != 1)}"
    return f"{data['title']}: {count} in {duration(data['duration_s'])} of {channels}."
