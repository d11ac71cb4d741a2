"""What a GPU would be asked to do, counted on torch's meta device, where reading any value is an error."""

from dataclasses import replace

import pytest
import torch
from torch import nn
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from hwtrain.crossbar import CrossbarHardware, StuckCell, WriteTable, convert

DEFAULT = CrossbarHardware()


class Step(TorchDispatchMode):
    """The operations of one forward and backward pass, and the memory that is kept between the two."""

    def __init__(self, model, x):
        super().__init__()
        self.operations, self.from_the_host, self._kept = 0, [], {}
        with self:
            with torch.autograd.graph.saved_tensors_hooks(self._keep, lambda tensor: tensor):
                y = model(x)
            y.sum().backward()
        self.kept_gb = sum(storage.nbytes() for storage in self._kept.values()) / 1e9

    def _keep(self, tensor):
        self._kept[tensor.untyped_storage()._cdata] = tensor.untyped_storage()
        return tensor

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **kwargs or {})
        tensors = [leaf for leaf in tree_leaves((args, kwargs, result)) if isinstance(leaf, torch.Tensor)]
        self.operations += 1
        if {tensor.device.type for tensor in tensors if tensor.dim()} == {"cpu", "meta"}:
            self.from_the_host.append(operation)
        return result


def steps(layer, shape, hardware=DEFAULT, count=2):
    model = convert(layer.to("meta"), hardware)
    return [Step(model, torch.empty(shape, device="meta", requires_grad=True)) for _ in range(count)]


def test_a_large_layer_takes_few_operations_and_keeps_little():
    for step in steps(nn.Linear(1024, 1024), (256, 1024)):  # converters observe the first steps, which cost the most
        assert 100 < step.operations <= 1000
        assert 0.004 < step.kept_gb <= 0.45


def test_four_times_the_weights_keep_four_times_as_much_in_as_many_operations():
    small, large = (steps(nn.Linear(width, width), (16, width))[-1] for width in (256, 512))
    assert large.operations == small.operations
    assert 3 < large.kept_gb / small.kept_gb <= 4


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"read_noise": 0.01, "learn_ranges": True, "column_scales": True, "slices": 2},
        {"cell": "pcm", "age_s": 100.0, "compensate_drift": True, "compensate_wires": True},
        {"stuck_map": [StuckCell(0, 1, 1, True)], "write_table": WriteTable.from_samples([1e-5, 1e-4], [2e-5, 1e-4])},
        {"conv_mapping": "staggered"},
    ],
    ids=lambda settings: next(iter(settings), "default"),
)
def test_after_the_first_step_nothing_comes_from_the_host(settings):
    network = nn.Sequential(nn.Conv1d(2, 3, 3), nn.Flatten(), nn.Linear(12, 2))
    first, second = steps(network, (5, 2, 6), replace(DEFAULT, tile_rows=4, tile_columns=4, **settings))
    assert first.from_the_host  # where the cells lie
    assert not second.from_the_host
