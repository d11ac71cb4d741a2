from dataclasses import replace
from itertools import combinations
from types import SimpleNamespace

import pytest
import torch
from torch import nn

from hwtrain import memtorch_backend
from hwtrain.crossbar import CellModel, CrossbarHardware, WriteTable, convert, effective_conductance
from hwtrain.errors import UserError
from hwtrain.measurements import charge_trap_hardware, crossbar_hardware
from hwtrain.utils import memory


@pytest.mark.parametrize(
    "settings",
    [
        {"adc_bits": 0},
        {"dac_bits": 2.5},
        {"weight_bits": 1},
        {"stuck_fraction": 2},
        {"write_sigma": float("nan")},
        {"r_off_ohm": 10e3},
        {"r_line_ohm": -1},
        {"repair": "glue"},
        {"slices": 6},
        {"column_scales": "yes"},
        {"age_s": 5, "cell": "wan2022"},
        {"stuck_map": [(0, 64, 0, True)]},
    ],
)
def test_bad_hardware_is_named(settings):
    with pytest.raises(UserError, match=f"hardware.{next(iter(settings))}"):
        CrossbarHardware(**settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tile_rows": 100_000}, "tile_rows=100000 is above the limit of 4,096"),
        ({"tile_columns": 4097}, "tile_columns=4097 is above the limit"),
        ({"tile_columns": 100_000, "r_line_ohm": 0, "r_source_ohm": 0}, "16,384 with perfect wires"),
        ({"tile_columns": 10**7}, "GB of memory"),
    ],
)
def test_a_tile_that_cannot_be_simulated_is_refused(settings, message):
    with pytest.raises(UserError, match=message):
        CrossbarHardware(**settings)


def test_wires_that_do_not_fit_in_memory_are_refused_before_the_solve(monkeypatch):
    assert (
        CrossbarHardware(tile_rows=2048, tile_columns=2048).tile_rows < CrossbarHardware.ideal(tile_rows=9000).tile_rows
    )
    monkeypatch.setattr(memory, "limit_bytes", lambda: 10**9)
    with pytest.raises(UserError, match="wires of 50 tiles with 2,000 columns"):
        convert(nn.Linear(50, 1000), CrossbarHardware(tile_rows=1, tile_columns=2000))(torch.ones(1, 50))
    with pytest.raises(UserError, match="wires of a tile with 100,000 columns"):
        effective_conductance(torch.ones(1, 100_000), r_line_ohm=1, r_source_ohm=1)


def test_every_slice_holds_a_bit():
    for slices, bits in combinations(range(1, 33), 2):
        widths = CrossbarHardware(weight_bits=bits, slices=slices).slice_bits
        assert (len(widths), sum(widths), min(widths) > 0) == (slices, bits - 1, True)


@pytest.mark.parametrize(("bits", "slices"), [(5, 3), (6, 4), (8, 6), (10, 4), (17, 5)])
def test_slices_that_share_the_bits_evenly_hold_the_weights_and_add_no_noise(bits, slices):
    layer, x = nn.Linear(64, 32), torch.randn(32, 64)

    def output(**settings):
        return convert(layer, CrossbarHardware.ideal(weight_bits=bits, **settings)).eval()(x)

    torch.testing.assert_close(output(slices=slices), output())
    many, one = ((output(slices=count, write_sigma=0.05) - output()).norm() for count in (slices, 1))
    assert many < 1.1 * one


@pytest.mark.parametrize(
    "settings", [{"age_s": 1e6}, {"age_s": 1e6, "cell": CellModel()}, {"slices": 2, "weight_bits": None}]
)
def test_a_setting_without_effect_is_refused_wherever_it_is_given(settings):
    for use in (
        lambda: convert(nn.Linear(2, 2), CrossbarHardware(**settings)),
        lambda: CrossbarHardware.ideal(**settings),
        lambda: crossbar_hardware(**settings),
        lambda: charge_trap_hardware(crossbar=settings),
    ):
        with pytest.raises(UserError, match=rf"\.{next(iter(settings))}=\S+ has no effect"):
            use()


def test_an_ablation_may_switch_off_what_a_setting_depends_on():
    hardware, layer, x = CrossbarHardware(cell="pcm", age_s=100, slices=2), nn.Linear(4, 2), torch.randn(3, 4)
    torch.testing.assert_close(convert(layer, hardware.without_faults())(x), layer(x))
    assert replace(hardware.without_faults(), cell="pcm", weight_bits=4).without_idle_settings().age_s == 100
    assert replace(hardware.without_faults(), adc_bits=4).without_idle_settings() == CrossbarHardware.ideal(adc_bits=4)


def test_a_setting_that_a_measured_device_replaces_is_refused():
    table = WriteTable.from_samples([0, 0, 1, 1], [0, 0.1, 0.9, 1], in_siemens=False)
    assert CrossbarHardware(write_table=table).write_sigma == 0
    with pytest.raises(UserError, match=r"takes the place of hardware\.write_sigma=0\.2"):
        CrossbarHardware(write_table=table, write_sigma=0.2)
    device = SimpleNamespace(r_on=50, r_off=1000)
    assert memtorch_backend.crossbar_hardware(device, r_on_ohm=10e3).r_on_ohm == 50  # the preset's value
    with pytest.raises(UserError, match="r_on_ohm=70 has no effect"):
        memtorch_backend.crossbar_hardware(device, r_on_ohm=70)
