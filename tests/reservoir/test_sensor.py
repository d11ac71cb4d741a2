import pytest
import torch

from hwtrain.reservoir import Chip, RramHardware, RramSensor


def test_the_six_strategies_and_the_superbatch_rule_by_hand():
    reads_ohm = torch.tensor([5000.0, 5200, 4700, 4800, *[5000] * 4, 5000, 5000, 5000, 4950, 1])
    sensor, twice = (RramSensor(RramHardware(), batch_reads=4, crossings=m) for m in (1, 2))
    expected = {"1A": 200 / 5250, "1B": 500 / 5250, "1C": 0.04, "2A": 200 / 5250, "2B": 0.04, "3": 500 / 4700}
    assert {name: float(sensor.change(reads_ohm, name)) for name in expected} == pytest.approx(expected)
    assert float(twice.change(reads_ohm)) == pytest.approx(0.01)


def test_the_sensor_has_gradients_for_its_gain_and_offset():
    sensor = RramSensor(RramHardware())
    changes, _ = sensor(3e-5 * torch.randn(8, 1, 490), chip=Chip())
    assert all(each != 0 for each in torch.autograd.grad(changes.sum(), [*sensor.parameters()]))
