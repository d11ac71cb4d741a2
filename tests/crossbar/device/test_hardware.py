import pytest

from hwtrain.crossbar import CrossbarHardware
from hwtrain.errors import UserError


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
