from types import SimpleNamespace

import numpy as np
from made_up_scores import rating

from hwtrain.evaluation.population import YieldCriterion
from hwtrain.report.plots import scores as score_plots
from hwtrain.report.plots.figures import new_figure, peaks_of
from hwtrain.report.plots.tradeoff import power_figure


def test_chips_whose_losses_differ_only_by_rounding_can_be_plotted():
    standard, chips = YieldCriterion(rating([[0.7], [0.4]], 0.1), [10, 10]), rating([[0.6], [0.3]])
    assert 0 < np.ptp(standard.loss(chips)) < 1e-15
    scores = {"hardware": SimpleNamespace(result=SimpleNamespace(chip_scores=chips))}
    evaluation = SimpleNamespace(scores=scores, yield_criterion=standard, yield_margin=0.01)
    figure = score_plots._chips(evaluation, {"synthetic": 1, "optimistic": 0})
    assert max(bar.get_height() for bar in figure.axes[1].patches) == 2


def test_a_figure_carries_the_datas_caveats():
    assert new_figure(1, 1, {"synthetic": True, "offline": True}).get_suptitle() == "synthetic data, offline protocol"
    assert new_figure(1, 1, {"synthetic": False}).get_suptitle() == ""


def test_a_downsampled_line_keeps_its_peaks_and_its_gaps():
    x, y = np.arange(100_000.0), np.zeros(100_000)
    y[12_345] = 1
    thinned_x, thinned_y = peaks_of(x, y, x + (x >= 70_001))
    assert len(thinned_x) < 2100
    assert np.nanmax(thinned_y) == 1
    assert thinned_x[np.flatnonzero(np.isnan(thinned_y)) + 1].tolist() == [70_001]


def test_a_run_without_an_average_power_is_named_and_not_drawn_at_another_power():
    whole = {"hardware/score": 0.9, "cost/average_power_w": 1e-3, "cost/power_w": 1e-5}
    lacking = {"hardware/score": 0.8, "cost/power_w": 1e-6}
    (axes,) = power_figure({"whole": whole, "lacking": lacking}, "accuracy", {}).axes
    assert {x for line in axes.lines for x in line.get_xdata()} == {1e-3}
    assert axes.get_title().endswith("no average power: lacking")
    (axes,) = power_figure({"lacking": lacking}, "accuracy", {}).axes
    assert not axes.lines
