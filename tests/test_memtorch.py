import numpy as np
import pytest
import torch
from torch.testing import assert_close

from hwtrain import memtorch_backend
from hwtrain.crossbar import Chip, CrossbarHardware, convert, effective_conductance
from hwtrain.errors import UserError
from hwtrain.reservoir import RramDevice


@pytest.mark.parametrize(("r_line_ohm", "r_source_ohm"), [(2, 20), (10, 5)])
def test_the_wire_solve_is_solve_passive(memtorch, r_line_ohm, r_source_ohm):
    g_s = 1e-5 + 9e-5 * torch.rand(32, 24)
    ours = effective_conductance(g_s, r_line_ohm=r_line_ohm, r_source_ohm=r_source_ohm)
    assert_close(memtorch_backend.solve_passive(g_s, r_line_ohm, r_source_ohm), ours, rtol=1e-3, atol=0)
    assert (ours / g_s).max() < 0.99


def test_vteam_is_memtorchs(memtorch):
    theirs = memtorch_backend.device("VTEAM", time_series_resolution=1e-10)
    ours = RramDevice(memtorch_backend.sensor_hardware(theirs, pulse_s=1e-10, read_noise=0.0))
    pulses_v, expected_ohm = np.random.default_rng(0).uniform(-0.6, 0.3, 300), []
    theirs.set_conductance(2 / (theirs.r_on + theirs.r_off))
    with np.errstate():  # it changes these settings
        for pulse_v in pulses_v:
            theirs.simulate(np.array([pulse_v]))
            expected_ohm.append(1 / theirs.g)
    assert np.ptp(expected_ohm) > 50
    assert ours(torch.from_numpy(pulses_v))[0].tolist() == pytest.approx(expected_ohm, rel=1e-5)


def test_its_layers_multiply_as_torch_does_without_faults(memtorch):
    plain = torch.nn.Sequential(torch.nn.Conv1d(1, 3, 5), torch.nn.Flatten(), torch.nn.Linear(24, 2))
    x = torch.randn(20, 1, 12)
    patched = memtorch_backend.on_memtorch(convert(plain, CrossbarHardware().without_faults()), Chip(), x)
    assert sum(isinstance(each, memtorch.mn.Linear | memtorch.mn.Conv1d) for each in patched.modules()) == 2
    assert_close(patched(x), plain(x), rtol=1e-3, atol=1e-3)


def test_without_it_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(memtorch_backend.importlib.util, "find_spec", lambda name: None)
    with pytest.raises(UserError, match="scripts/install-memtorch"):
        memtorch_backend.load.__wrapped__()
