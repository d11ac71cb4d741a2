import pytest
from torch import nn

from hwtrain.crossbar import CrossbarHardware, recipe
from hwtrain.crossbar.mapping.qat import quantised_like


@pytest.mark.parametrize("is_quantised", [True, False])
def test_the_clipping_bound_follows_the_weights_only_in_a_quantised_layer(is_quantised):
    layer = nn.Linear(64, 64)
    layer = quantised_like(layer, CrossbarHardware(), signed_input=True) if is_quantised else layer
    weight = layer.weight.data.normal_()
    clip = recipe.clipper([(layer, False)], 3.0)
    weight *= 10
    clip()
    assert float(weight.abs().max()) == pytest.approx(30 if is_quantised else 3, rel=0.05)
