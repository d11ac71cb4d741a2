"""Known parameters come back from noisy, synthetic pulses."""

import numpy as np
import pytest
import torch
import yaml

from hwtrain.errors import UserError
from hwtrain.measurements import read_pulses
from hwtrain.reservoir import ChargeTrap, ChargeTrapHardware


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


def test_units_order_and_empty_currents(tmp_path):
    (path := tmp_path / "a.csv").write_text("I [µA],time_s,Voltage (mV)\n,2,3000\n5,1,500\n", encoding="cp1252")
    np.testing.assert_allclose(read_pulses(path), [[1, 2], [0.5, 3], [5e-6, np.nan]])
    path.write_text("time,voltage,current\n0,high,1\n")
    with pytest.raises(UserError, match="line 2"):
        read_pulses(path)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ([], "input is missing"),
        (["input=a.csv"], "at least 20"),
        (["input=a.csv", "model=parallel_cnn"], "no device"),
        (["input=a.csv", "model.nonsense=1"], "model.nonsense is not a setting"),
    ],
)
def test_mistakes_are_named(hwtrain, tmp_path, settings, cause):
    (tmp_path / "a.csv").write_text("time,voltage,current\n0,1,1\n1,2,1\n")
    assert cause in hwtrain("fit-device", *settings, status=2).err
    assert not (tmp_path / "runs").exists()
