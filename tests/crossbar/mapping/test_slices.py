"""No number of slices magnifies the errors of the cells."""

from itertools import combinations

import pytest
import torch
from torch import nn

from hwtrain.crossbar import CrossbarHardware, convert
from hwtrain.crossbar.mapping.levels import significance


def test_an_error_in_every_cell_weighs_little_more_than_in_one_slice():
    for slices, bits in combinations(range(1, 33), 2):
        shares = significance(CrossbarHardware(weight_bits=bits, slices=slices))
        assert sum(share**2 for share in shares) < 1.01, (bits, slices)


@pytest.mark.parametrize(("bits", "slices"), [(14, 4), (6, 4), (8, 3), (8, 2), (22, 5)])
@pytest.mark.parametrize("fault", [{"write_sigma": 0.05}, {"stuck_fraction": 0.05, "repair": "none"}], ids=str)
@torch.no_grad()
def test_bits_that_do_not_divide_evenly_add_no_noise(bits, slices, fault):
    layer, x = nn.Linear(128, 32), torch.randn(32, 128)

    def output(**settings):
        return convert(layer, CrossbarHardware.ideal(weight_bits=bits, **settings)).eval()(x)

    torch.testing.assert_close(output(slices=slices), output())
    torch.testing.assert_close(output(slices=slices, short_slice="highest"), output())
    many, one = ((output(slices=count, **fault) - output()).norm() for count in (slices, 1))
    assert many < 1.2 * one
