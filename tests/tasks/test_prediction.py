import pytest
from made_up_scores import during, evaluation, night

SEIZURES_S = [(600 * k + 500, 600 * k + 510) for k in range(6)]
RULE = ["data.window_s=10", "data.preictal_s=100", "data.horizon_s=20", "data.guard_s=40", "data.skip_first_s=0"]
TIMELY = during([(onset_s - 60, onset_s) for onset_s, _ in SEIZURES_S])


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    return night(tmp_path_factory.mktemp("night"), SEIZURES_S, 3600, "data.task=prediction", *RULE)


def section_of(corpus, made):
    (section,) = corpus.kind.report_sections(made, {"window_s": 10, "positive": "preictal"})
    return section


def test_timely_warnings_beat_a_random_predictor(corpus):
    made = evaluation(corpus, TIMELY, [TIMELY])
    summary = made.summary()
    assert [summary[f"events/{name}"] for name in ("skill", "false_alarms_per_hour", "latency_s")] == [1, 0, -50]
    assert "the model beats a random predictor" in section_of(corpus, made).sentences[0]


def test_a_constant_alarm_predicts_every_seizure_and_has_no_skill(corpus):
    made = evaluation(corpus, TIMELY, [during([(0, 3600)])])
    summary = made.summary()
    assert [summary[f"events/{name}"] for name in ("sensitivity", "skill", "p_value", "yield")] == [1, 0, 1, 0]
    assert "does not beat a random predictor" in section_of(corpus, made).sentences[0]
