"""The data for a report's HFO plots: the rates by channel, and the network's activity around a few marks."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from hwtrain.evaluation.cross_validation import TrainedFolds
from hwtrain.evaluation.event_scores import Tested
from hwtrain.evaluation.spans import spans_of
from hwtrain.recordings.windowing.windows import run_positions_of
from hwtrain.training.abilities import Activity, ShowsSpikes
from hwtrain.training.corpus import Corpus

MOST_EXAMPLES = 3
BEFORE_S, AFTER_S = 0.15, 0.1
START_S = 10.0  # the start of a channel from which the detector estimates its baseline amplitude


class Example(NamedTuple):
    """The network's activity around one event, for a plot."""

    channel: str
    begin_s: float
    sample_rate_hz: float
    event_s: tuple[float, float]
    activity: Activity


def tested_rates(corpus: Corpus, folds: Sequence[Tested]) -> dict[str, dict[str, float]]:
    """Return the `marked` and the `detected` HFOs a minute, on each subject's channels."""
    window_s, names = corpus.task.window_s, _channel_names(corpus)
    minutes, marked, detected = dict.fromkeys(names, 0.0), Counter[str](), Counter[str]()
    for name, recording in zip(names, corpus.recordings, strict=True):
        marked[name] += len(recording.events or ())
    for span in spans_of(corpus, folds):
        name = names[span.recordings[0]]
        minutes[name] += len(span.onsets_s) * window_s / 60
        detected[name] += len(span.detections)
    counts = {"marked": marked, "detected": detected}
    return {key: {name: tally[name] / time for name, time in minutes.items() if time} for key, tally in counts.items()}


def tested_examples(trained_folds: TrainedFolds) -> list[Example]:
    """Return the activity around the middle mark of each of the first folds, on that fold's first chip."""
    corpus, pairs, hardware = trained_folds
    examples, task, names = list[Example](), corpus.task, _channel_names(corpus)
    for detector, fold in pairs:
        if not isinstance(detector, ShowsSpikes):
            break
        test = fold.test
        if not len(episodes := test.episodes[test.episodes >= 0].unique()) or len(examples) == MOST_EXAMPLES:
            continue
        shown = (test.episodes == episodes[len(episodes) // 2]).nonzero()[:, 0]
        run_positions = run_positions_of(test.positions)
        onset, count = int(shown[0]), min(len(shown), round(1 / task.window_s))
        first = onset - min(int(run_positions[onset]), round(BEFORE_S / task.window_s))
        ahead = run_positions[first : onset + count + round(AFTER_S / task.window_s)]
        length = int((ahead.diff() == 1).cumprod(dim=0).sum()) + 1
        start_v, signal_v = test.start_of(onset, START_S / task.window_s)[0], test.joined(first, length)[0]
        chip = fold.chips(hardware, 1)[0]
        if activity := detector.activity(start_v.to(detector.device), signal_v.to(detector.device), hardware, chip):
            name, onset_s = names[int(test.recordings[onset])], float(test.onsets_s[onset])
            event_s = onset_s, onset_s + count * task.window_s
            examples.append(Example(name, float(test.onsets_s[first]), task.sample_rate_hz, event_s, activity))
    return examples


def _channel_names(corpus: Corpus) -> list[str]:
    if len({recording.subject for recording in corpus.recordings}) > 1:
        return [f"{recording.subject} {recording.channel}" for recording in corpus.recordings]
    return [str(recording.channel) for recording in corpus.recordings]
