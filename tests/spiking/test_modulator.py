import numpy as np
import pytest
import torch
from hwtrain.models.hfo_snn.hfo_published import AUTHORS_FACTORS, AUTHORS_RULE
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from scipy.io import loadmat

from hwtrain.spiking import delta_modulate
from hwtrain.spiking.modulator import at_rest, sampled_modulate


@given(st.floats(0.5, 5000), st.floats(0.01, 1), st.sampled_from([0, 3e-4, 2e-3]), st.sampled_from([-1, 1]))
def test_a_ramp_spikes_at_the_closed_form_rate(slope, threshold, refractory_s, sign):
    ramp = sign * slope * torch.arange(1, 2001, dtype=torch.float64) / 2000
    counts = [each.sum().item() for each in delta_modulate(ramp, threshold, threshold, 5e-4, refractory_s)[:2]]
    assert counts[::sign] == pytest.approx([1 / (threshold / slope + refractory_s), 0], abs=1.01)


def test_the_step_does_not_move_the_spikes():
    coarse = torch.randn(200, dtype=torch.float64).cumsum(0)
    fine = torch.from_numpy(np.interp(np.arange(1, 4001) / 20, np.arange(201), np.r_[0, coarse]))
    for few, many in zip(*(delta_modulate(x, 0.3, 0.4, 0.1 / len(x))[:2] for x in (coarse, fine)), strict=True):
        assert few.max() > 1
        assert torch.equal(few, many.view(200, 20).sum(dim=1))


def test_the_authors_thresholds_and_spike_counts(real_data):
    """The reference is an independent program, whose filters start from zero."""
    signal_uv = loadmat(real_data / "zurich/channel/sub-01_run-01_AHR3-4.mat")["channels"][0]
    cases = zip([(80, 250), (250, 500)], AUTHORS_FACTORS, [3.453, 1.465], [(394, 402), (7365, 7364)], strict=True)
    # Theirs, from the first sample to the last. A grid that is a little off gives far other counts.
    grid = np.linspace(0, len(signal_uv) - 1, int(17.5 * (len(signal_uv) - 1)))
    for band_hz, factor, level_uv, expected in cases:
        filtered = signal.lfilter(*signal.butter(2, band_hz, "band", fs=2000), signal_uv)
        assert factor * AUTHORS_RULE(torch.from_numpy(filtered), 2000).item() == pytest.approx(level_uv, abs=0.002)
        fine = torch.from_numpy(np.interp(grid, range(len(filtered)), filtered))
        level = torch.tensor(np.ceil(level_uv))
        counts = sampled_modulate(fine, level, level, 1 / 35_000, 3e-4, at_rest(fine))[:2]
        assert tuple(each.sum().item() for each in counts) == expected
