"""Choosing the tolerances for matching events, from the lengths and the spacing of the labelled events."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hwtrain.evaluation.event_scores import REACHES, SCORING_RATE_HZ, Tolerances
from hwtrain.evaluation.trigger import FloatArray

_SZCORE = Tolerances()
_SHORTEST_SEIZURE_S = 5.0
_MOST_MERGED, _MOST_COVERED = 0.05, 1 / 3
_LEAST_REACH_S, _LEAST_OVERRUN_S = 0.25, 2.0
_FALSE_IF_ALWAYS_ON = 3  # false alarms per event for a detector that is always on, so its F1 is about 0.4


def fitted_tolerances(
    timelines_s: Sequence[FloatArray], total_s: float, settings: Mapping[str, Any]
) -> tuple[Tolerances, list[str]]:
    """Return SzCORE's tolerances if they suit the events, and otherwise scaled ones with a note that says why.

    `timelines_s` has each timeline's events as (onset, end) rows, and `total_s` is the time that is scored. The
    tolerances that the user gave in `settings` stay as they are.
    """
    lengths_s = np.concatenate([events_s[:, 1] - events_s[:, 0] for events_s in timelines_s])
    gaps_s = np.concatenate([events_s[1:, 0] - events_s[:-1, 1] for events_s in timelines_s])
    typical_s, between_s = float(np.median(lengths_s)), max(0.0, total_s - float(lengths_s.sum())) / len(lengths_s)
    fitted, reason = _SZCORE, None if settings.keys() >= REACHES else _why_not_szcore(lengths_s, gaps_s, total_s)
    if reason:
        reach_s = min(max(typical_s / 2, _LEAST_REACH_S), between_s / 8)
        merge_s = max(0.0, min(typical_s / 2, _SZCORE.merge_s, gaps_s.min(initial=np.inf) - 2 / SCORING_RATE_HZ))
        fitted = Tolerances(*map(_rounded, (min(reach_s, _SZCORE.before_s), min(reach_s, _SZCORE.after_s), merge_s)))
    fitted = replace(fitted, **settings)
    overrun_s = (between_s - fitted.before_s - fitted.after_s) / _FALSE_IF_ALWAYS_ON
    if reason:
        overrun_s = min(overrun_s, max(4 * typical_s, _LEAST_OVERRUN_S))
    if "overrun_s" not in settings and overrun_s < fitted.split_s:  # splitting already penalises longer alarms
        fitted = replace(fitted, overrun_s=_rounded(max(overrun_s, min(typical_s, between_s) / 4, 0.1)))
    if not reason:
        return fitted, []
    note = f"SzCORE's tolerances {reason}, so they are scaled to the events instead."
    return fitted, [f"{note} {tolerance_sentences(fitted)}"]


def tolerance_sentences(t: Tolerances) -> str:
    """Return sentences that give the tolerances."""
    overrun = f" Each {t.overrun_s:g} s of alarm beyond that is a false alarm." if t.overrun_s else ""
    finds = f"An event is found by any detection from {t.before_s:g} s before it to {t.after_s:g} s after it."
    finds = f"Detections must cover {100 * t.min_overlap:g} % of an event." if t.min_overlap else finds
    return f"{finds}{overrun} Events under {t.merge_s:g} s apart are merged."


def _why_not_szcore(lengths_s: FloatArray, gaps_s: FloatArray, total_s: float) -> str | None:
    count, reach_s = len(lengths_s), _SZCORE.before_s + _SZCORE.after_s
    if (merged := int((gaps_s < _SZCORE.merge_s).sum())) > _MOST_MERGED * count:
        return f"would merge the {count:,} events into {count - merged:,}"
    covered_s = lengths_s.sum() + gaps_s.clip(max=reach_s).sum() + (count - len(gaps_s)) * reach_s
    if covered_s > _MOST_COVERED * total_s:
        return "would cover over a third of the recordings"
    if (typical_s := np.median(lengths_s)) < _SHORTEST_SEIZURE_S:
        return f"are far longer than these events of {typical_s:.2g} s"
    return None


def _rounded(time_s: float) -> float:
    """Return a time rounded down to two significant digits, so that reports can state it exactly."""
    step_s = 10 ** (np.floor(np.log10(max(time_s, 0.1))) - 1)
    return round(float(np.floor(time_s / step_s + 1e-6) * step_s), 2)
