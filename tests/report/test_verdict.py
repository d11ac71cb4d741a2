import pytest
from made_up_scores import during, evaluation, night

from hwtrain.report.verdict import at_chance_warning, score_table, verdict_sentences

EVENTS_S = [(100 * k + 40, 100 * k + 50) for k in range(12)]
PERFECT, DEAD = during(EVENTS_S), during([])


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    return night(tmp_path_factory.mktemp("night"), EVENTS_S, 1200, "data.window_s=1")


def test_perfect_chips_beat_chance_and_tie_with_a_perfect_linear_model(corpus):
    made = evaluation(corpus, PERFECT, [PERFECT] * 2, linear=PERFECT, margin=0.1)
    score, chance, baseline, linear, yield_ = verdict_sentences(made)
    assert "the event F1 is 100.00 % (100.00 to 100.00)" in score
    assert "more data may show errors" in score
    assert chance.startswith("The chips beat chance")
    assert baseline.startswith("The chips beat the threshold baseline: +100.00 points")
    assert linear == "The chips do not differ significantly from the linear model: +0.00 points (+0.00 to +0.00)."
    assert "100 % of 4 simulated chips are above chance and at most 10 points below" in yield_
    assert "Some folds" not in yield_
    assert not at_chance_warning(made.yield_criterion)
    assert [row[:2] for row in score_table(made).rows[1:3]] == [["Baseline", "0.00 %"], ["Linear", "100.00 %"]]


@pytest.mark.parametrize(
    ("margin", "chips", "pooled"), [(0.01, 2, "the 4 folds together"), (0.1, 4, "2 groups of the 4 folds")]
)
def test_the_yield_says_when_folds_are_pooled(corpus, margin, chips, pooled):
    made = evaluation(corpus, PERFECT, [PERFECT, DEAD], linear=PERFECT, folds=4, margin=margin)
    *_, linear, yield_ = verdict_sentences(made)
    assert linear.startswith("The chips are worse than the linear model: -50.00 points")
    assert yield_.startswith(f"Yield: 50 % of {chips} simulated chips")
    assert f"yield is computed over {pooled}." in yield_


def test_no_chip_works_if_the_software_model_is_at_chance(corpus):
    made = evaluation(corpus, DEAD, [PERFECT])
    (warning,) = at_chance_warning(made.yield_criterion)
    assert "at chance: its event F1 of 0.00 %" in warning
    assert verdict_sentences(made)[-1].startswith("Yield: 0 %")
