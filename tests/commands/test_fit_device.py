"""Known parameters come back from noisy, synthetic pulses."""

import numpy as np
import pytest
import torch
import yaml

from hwtrain.errors import UserError
from hwtrain.measurements import read_pulses
from hwtrain.reservoir import ChargeTrap, ChargeTrapHardware, RramDevice, RramHardware, fit_device


def test_a_charge_trap_device_from_a_spreadsheet(hwtrain, results, tmp_path):
    true = {"threshold_v": -4.6, "fast_shift_v": 1.0, "slow_shift_v": 3.4, "fast_rate_per_s": 0.5}
    true |= {"slow_rate_per_s": 0.03, "fast_slope_v": 1.4, "slow_slope_v": 0.8, "current_a": 35e-9, "swing_v": 0.75}
    rng = np.random.default_rng(0)
    pulses_v = np.repeat([-2, 0, -4, 3, -6, 0, 6, -3, -5, 1.5], 25) * rng.uniform(0.7, 1, 250)
    gate_v = -7 + np.stack([pulses_v, pulses_v, 0 * pulses_v, 0 * pulses_v], axis=1).ravel()
    current_a = ChargeTrap(ChargeTrapHardware(**true))(torch.tensor(gate_v), 0.01)[0].numpy()
    rows = np.c_[10 * np.arange(1000), gate_v, 1e9 * current_a * rng.normal(1, 0.01, 1000)]
    text = "Chip 3\nTime (ms);Vg (V);Id (nA)\n" + "".join(";".join(map(str, row)) + "\n" for row in rows)
    (tmp_path / "pulses.csv").write_text(text.replace(".", ","), encoding="utf-16")
    hwtrain("fit-device", "model=ctm_reservoir", "input=pulses.csv", "timing=end", "out=fit")
    fitted = yaml.safe_load((tmp_path / "fit/hardware/fitted.yaml").read_text())
    assert {name: fitted[name] for name in true} == pytest.approx(true, rel=0.1)
    assert results(tmp_path / "fit")["summary"]["fit/error"] < 0.011
    hwtrain("cost", "model=ctm_reservoir", "--config-dir", "fit", "hardware=fitted", "logger=csv", "out=cost")
    assert results(tmp_path / "cost")["config"]["hardware"] == fitted


@pytest.mark.parametrize(
    ("fixed", "true"),
    [
        ({}, {"rise_threshold_v": 1.2, "fall_threshold_v": 1.5, "rise_ohm_per_v": 9000, "fall_ohm_per_v": 7000}),
        (
            {"device": "vteam", "flipped": True},
            {"rise_threshold_v": 1.2, "fall_threshold_v": 1.5, "vteam_rise_power": 1.5},
        ),
    ],
)
def test_an_rram_device_far_from_the_default(fixed, true):
    speeds = {
        "rise_ohm_per_s": 9e3,
        "fall_ohm_per_s": 2e4,
        "speedup_per_ohm": 1e-3,
        "vteam_rise_per_s": 300,
        "vteam_fall_per_s": 900,
    }
    hardware = RramHardware(**fixed, **true, **speeds, r_rest_ohm=14e3, r_min_ohm=10e3, r_max_ohm=19e3)
    pulses_v = torch.tensor(np.repeat([1, 1.4, -1.7, 1.6, -1.9, 1.7, -1.6, 1.9, -2.2, 1.3, -1.8, 1.5], 40))
    r_ohm = RramDevice(hardware)(pulses_v)[0] * (1 + 0.002 * torch.randn(480))
    # Each pulse has a row with no current, and then a read.
    time_s = (2e-3 * torch.arange(480.0).double()[:, None] + torch.tensor([0, 4e-4])).ravel()
    voltage_v = torch.stack([pulses_v, torch.full_like(pulses_v, 0.5)], dim=1).ravel()
    current_a = torch.stack([torch.full_like(r_ohm, torch.nan), 0.5 / r_ohm], dim=1).ravel()
    fit = fit_device(RramHardware(device=hardware.device), time_s, voltage_v, current_a)
    assert {name: getattr(fit.hardware, name) for name in true} == pytest.approx(true, rel=0.1)
    assert (fit.hardware.flipped, fit.error < 0.0022) == (hardware.flipped, True)
    assert fit.uncertainty["nonlinearity_per_v"] > fit.hardware.nonlinearity_per_v  # reads at one voltage cannot tell


def test_units_order_and_empty_currents(tmp_path):
    (path := tmp_path / "a.csv").write_text("I [µA],time_s,Voltage (mV)\n,2,3000\n5,1,500\n", encoding="cp1252")
    np.testing.assert_allclose(read_pulses(path), [[1, 2], [0.5, 3], [5e-6, np.nan]])
    path.write_text("time,voltage,current\n0,high,1\n")
    with pytest.raises(UserError, match="line 2"):
        read_pulses(path)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [([], "input is missing"), (["input=a.csv"], "at least 20"), (["input=a.csv", "model=parallel_cnn"], "no device")],
)
def test_mistakes_are_named(hwtrain, tmp_path, settings, cause):
    (tmp_path / "a.csv").write_text("time,voltage,current\n0,1,1\n1,2,1\n")
    assert cause in hwtrain("fit-device", *settings, status=2).err
    assert not (tmp_path / "runs").exists()
