import pytest
import torch
from torch.testing import assert_close

from hwtrain.frontend import band_pass
from hwtrain.reservoir import ChargeTrap, ChargeTrapBank, ChargeTrapHardware, Chip

DEVICE, DT_S, READ_V = ChargeTrap(), 1e-3, -7.0


@pytest.mark.parametrize("rectifies", [False, True])
def test_a_bank_is_its_parts_in_a_row_within_the_gates_limits(rectifies):
    bank = ChargeTrapBank(ChargeTrapHardware(gate_min_v=-9), [(1, 8), (8, 40)], [-1, 1], 500, rectifies=rectifies)
    bank.calibrate(50e-6 * torch.randn(16, 500))
    bank.bias_v.data += 0.3
    x = 1e-4 * torch.randn(3, 500)
    swing_v = bank.gains[:, None] * band_pass((x - x.mean(-1, keepdim=True))[:, None], *bank.bands_hz, 500)[0]
    gate_v = (READ_V + 0.3 + (swing_v.clamp(max=0) if rectifies else swing_v)).clamp(-9, 10)
    _, state = DEVICE(gate_v, 2e-3, chip=Chip())
    expected_a = DEVICE(torch.full((3, 2, 1), READ_V), 1e-9, state, Chip())[0][..., 0]
    assert_close(bank(x, Chip())[1], expected_a, rtol=1e-3, atol=0)


def test_gains_follow_the_unit_of_the_data():
    x, banks = torch.randn(16, 256), [ChargeTrapBank(DEVICE.hardware, [(1, 40)], [-1], 128) for _ in range(2)]
    for bank, scale in zip(banks, (1e-6, 300), strict=True):
        bank.calibrate(scale * x)
    assert_close(banks[0](1e-6 * x)[1], banks[1](300 * x)[1], rtol=1e-3, atol=0)
