from dataclasses import replace

import pytest

from hwtrain.config.access import build
from hwtrain.config.compose import compose
from hwtrain.crossbar import CrossbarHardware
from hwtrain.frontend import FrontEnd
from hwtrain.reservoir import ChargeTrapHardware, RramHardware
from hwtrain.spiking import SpikingHardware
from hwtrain.stochastic import StochasticHardware

PRESETS = {
    "rram": CrossbarHardware,
    "mos2": ChargeTrapHardware,
    "tiox": RramHardware,
    "dynap": SpikingHardware,
    "stochastic": StochasticHardware,
}


@pytest.mark.parametrize("name", PRESETS)
def test_a_hardware_class_defaults_to_its_preset_with_a_perfect_front_end(name):
    preset = build(compose("train", [f"hardware={name}"]), "hardware")
    assert PRESETS[name]() == replace(preset, frontend=FrontEnd()) != preset
