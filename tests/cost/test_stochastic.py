import pytest


def test_the_papers_power_and_battery_life(account):
    cost = account("experiment=bayes_bonn").paper
    pair_uw = 1e6 * cost.details["paper_pair_power_w"]
    assert 1e6 * cost.power_w / 4 == pytest.approx(pair_uw)
    assert pair_uw == pytest.approx(6.19, abs=0.005)
    assert [round(1e6 * cost.details[f"{each}stimulation_j"]) for each in ("", "strong_")] == [138, 691]
    assert [int(cost.details[f"paper_{each}battery_years"]) for each in ("", "strong_")] == [14, 10]
    assert account("experiment=bayes_bonn", "cost.battery_wh=6.6").paper.details["paper_battery_years"] > 28
