import pytest

from hwtrain.crossbar import CrossbarHardware
from hwtrain.errors import UserError


@pytest.mark.parametrize(
    ("settings", "cause"), [({"noise": 1}, "frontend.noise_v"), ({"clip_v": 0}, "above 0"), (True, "or null")]
)
def test_a_mistake_is_named(settings, cause):
    with pytest.raises(UserError, match=cause):
        CrossbarHardware(frontend=settings)
