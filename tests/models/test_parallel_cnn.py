from collections import defaultdict
from dataclasses import replace

import pytest
import torch
from hwtrain.models.parallel_cnn.network import ParallelNetwork
from hwtrain.models.parallel_cnn.pairs import rectified_pairs
from torch.nn import functional
from torch.testing import assert_close

from hwtrain.config.access import build
from hwtrain.config.compose import compose
from hwtrain.crossbar import CrossbarHardware, convert
from hwtrain.crossbar.convert_model import array_of
from hwtrain.runs.study import Study
from hwtrain.training.fitting import fit


def test_it_is_the_papers_network():
    network, x = ParallelNetwork(), torch.randn(3, 1, 64)
    assert sum(each.numel() for each in network.parameters()) == 10_778
    pooled = functional.avg_pool1d(torch.cat([branch(x).relu() for branch in network.branches], dim=2), 2)
    assert_close(network(x), network.output(network.hidden[0](pooled.flatten(1))))


@pytest.mark.parametrize("stride", [1, 3])
def test_training_computes_what_evaluation_does(stride):
    network, x = ParallelNetwork(stride=stride), torch.randn(5, 1, 64, requires_grad=True)
    outputs = [network.train(mode)(x) for mode in (True, False)]
    assert_close(*outputs)
    assert_close(*(torch.autograd.grad(y.square().sum(), [x, *network.parameters()]) for y in outputs))


@pytest.mark.parametrize("length", [68, 7])
def test_the_pooling_kernel_equals_plain_torch_to_the_last_bit(length):
    x, d_means = torch.randn(5, 3, length), torch.randn(length // 2, 3, 5).permute(2, 1, 0)
    x[0, 0, :5] = torch.tensor([0, 1, torch.nan, -1, torch.inf])
    x.requires_grad_()
    kernel, plain = (rectified_pairs(x.clone(), training) for training in (True, False))
    assert (kernel.grad_fn.name() == plain.grad_fn.name()) == (length % 2 == 1)
    ours, twins = ((means, *torch.autograd.grad(means, x, d_means)) for means in (kernel, plain))
    assert_close(ours, twins, rtol=0, atol=0, equal_nan=True)


def test_other_shapes():
    assert ParallelNetwork(3, 50, 4, [7, 8, 20], 5, [6])(torch.randn(2, 3, 50)).shape == (2, 4)


def test_it_lands_on_the_papers_seven_tiles():
    analog = convert(ParallelNetwork(), CrossbarHardware())
    layout, tiles = array_of(analog).programmer.layout, defaultdict(list)
    for block in layout.blocks:
        tiles[block.layer].append(block.tile)
    assert layout.shape == (7, 64, 64)
    assert (tiles["branches.0"], tiles["branches.1"], tiles["output"]) == ([0], [1], [0])
    assert tiles["hidden.0"] == [2] * 4 + [3] * 4 + [4] * 4 + [5] * 4 + [6]


@pytest.mark.parametrize(("name", "expected"), [("rram", CrossbarHardware()), ("ideal", CrossbarHardware.ideal())])
def test_presets_equal_the_python_defaults_but_for_the_front_end(name, expected):
    preset = build(compose("train", [f"hardware={name}"]), "hardware")
    assert replace(preset, frontend=None) == expected
    assert (preset == expected) == (name == "ideal")


def test_the_integers_that_brevitas_learned_are_programmed(tmp_path):
    study = Study(
        compose("train", ["logger=csv", "trainer.max_epochs=1", "data.subjects=1", "hardware.conv_bias=array"])
    )
    detector = study.new_detector(0)
    fit(detector, study.corpus, study.trainers, seed=0, checkpoints=tmp_path)
    for layer in array_of(detector.hardware_network).layers:
        learned = layer.digital.quant_weight()
        integers = learned.int().flatten(1).float()
        assert integers.abs().max() == 31
        if layer.is_convolution:
            bias = layer.digital.bias_quant(layer.digital.bias, None, learned)
            integers = torch.cat([bias.int().view(-1, 1), integers], dim=1)
            assert_close(layer.levels().bias_drive, 31 * layer.digital.input_quant.scale())
        assert_close(31 * layer.levels().signed[..., 0], integers)


@pytest.mark.filterwarnings("error:The state dict was saved with")
@pytest.mark.parametrize(("theirs", "ours"), [("array", "digital"), ("digital", "array")])
def test_a_transfer_keeps_its_own_place_of_the_bias(theirs, ours):
    settings = ["logger=csv", "data.subjects=1"]
    origin, study = (Study(compose("train", [*settings, f"hardware.conv_bias={place}"])) for place in (theirs, ours))
    origin, detector = origin.new_detector(1), study.new_detector(0)
    detector.start_from(origin.state_dict(), epochs=1)
    detector.begin_stage("hardware", study.corpus.epochs(None))
    layer = detector.hardware_network.branches[0]
    assert layer.has_bias_row == (ours == "array")
    assert_close(layer.bias, origin.hardware_network.branches[0].bias)
