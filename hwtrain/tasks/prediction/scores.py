"""Scoring the warnings before seizures, and testing whether they are better than chance."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.stats import fisher_exact

from hwtrain.evaluation.criteria import Counted, Criterion, ratio
from hwtrain.evaluation.event_scores import DAY_S, EventScore, Outcome, Tested, event_metrics
from hwtrain.evaluation.trigger import FloatArray
from hwtrain.tasks.prediction.labels import PreictalRule
from hwtrain.training.corpus import Corpus

SIGNIFICANCE = 0.05


def _skill(counts: FloatArray) -> FloatArray:
    predicted, missed, alarmed, quiet = np.moveaxis(counts, -1, 0)
    return ratio(predicted, predicted + missed) - ratio(alarmed, alarmed + quiet)


# The share of seizures with a warning, minus the share of interictal periods of the same length that have one.
SKILL = Criterion("skill", "skill over chance", 4, _skill)


def score_prediction(corpus: Corpus, folds: Sequence[Tested], rule: PreictalRule) -> EventScore:
    """Return one chip's scores. A seizure is predicted if the score crosses the threshold in its preictal time.

    A random predictor crosses it just as often in an interictal period of the same length, and Fisher's exact test
    compares the two counts. Unlike a formula based on the false alarm rate, this is not fooled by a constant alarm.
    """
    tested = torch.cat([fold.windows.positions for fold in folds])
    windows, window_s = corpus.windows.subset(torch.isin(corpus.windows.positions, tested)), corpus.task.window_s
    crossed = np.concatenate([fold.smoothed > fold.trigger.threshold for fold in folds])[tested.argsort().numpy()]
    episodes, ends_s, recordings = windows.episodes.numpy(), windows.onsets_s.numpy() + window_s, windows.recordings

    outcomes, lasts = [], []
    for episode in np.unique(episodes[episodes >= 0]):
        preictal = np.flatnonzero(episodes == episode)
        lasts.append(last := preictal[-1])
        seizures_s = corpus.cut.seizures_s[int(recordings[last])]
        onset_s = float(seizures_s[np.searchsorted(seizures_s[:, 0], ends_s[last] + rule.horizon_s - 1e-3), 0])
        delay_s = float(ends_s[preictal[crossed[preictal]][0]]) - onset_s if crossed[preictal].any() else None
        timeline = corpus.recordings[int(recordings[last])]
        same = [r for r in corpus.plan.recordings if r is timeline or (r.timeline and r.timeline == timeline.timeline)]
        begun = [recording for recording in same if recording.clock_s <= onset_s]
        holder = max(begun, key=lambda recording: recording.clock_s)
        outcomes.append(Outcome(holder.name, round(onset_s - holder.clock_s, 3), delay_s))

    interictal, span = crossed[episodes < 0], max(1, round(rule.preictal_s / window_s))
    false, next_alarm = 0, 0
    for index in np.flatnonzero(interictal):  # a warning lasts for one preictal time, during which no other is raised
        if index >= next_alarm:
            false, next_alarm = false + 1, int(index) + span
    firsts, positions = span * np.arange(max(1, len(interictal) // span)), windows.positions.numpy()
    alarmed, hits = np.logical_or.reduceat(interictal, firsts), np.array([hit.delay_s is not None for hit in outcomes])
    before, between = positions[lasts], positions[episodes < 0][firsts]
    counted = Counted.of(before[hits], before[~hits], between[alarmed], between[~alarmed])
    table = [[hits.sum(), (~hits).sum()], [alarmed.sum(), (~alarmed).sum()]]
    metrics = event_metrics(outcomes, false, len(interictal) * window_s, false * span * window_s) | {
        "skill": float(hits.mean() - alarmed.mean()),
        "false_alarms_per_hour": false * DAY_S / 24 / (len(interictal) * window_s),
        "chance_sensitivity": float(alarmed.mean()),
        "p_value": float(fisher_exact(table, alternative="greater").pvalue),
    }
    metrics["beats_chance"] = float(metrics["p_value"] < SIGNIFICANCE)
    return EventScore(metrics, outcomes, len(interictal) * window_s, counted)
