import torch

from hwtrain.spiking import BaselineRule


def test_the_papers_baseline_is_the_mean_of_the_lowest_quarter_of_peaks():
    peaks = torch.randperm(20) + 1.0
    assert BaselineRule()(torch.cat([-peaks.repeat_interleave(100), torch.zeros(900)]), 2000) == 3
