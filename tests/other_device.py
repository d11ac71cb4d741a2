"""A stand-in for a GPU. Its tensors compute on the CPU, but refuse what CUDA's do: mixing devices, and numpy.

Torch cannot forget a device, so this runs as a script, in a process of its own. Each argument has the settings of
a job, and it prints the devices on which that job's stages began and ended.
"""

import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import pytest
import torch
from torch.utils import _pytree as tree
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes, return_and_correct_aliasing
from torch.utils.backend_registration import _DummyBackendModule, _setup_privateuseone_for_python_backend

aten = torch.ops.aten
INDEXING = (aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_)  # their indices may be on the CPU


class Backend(_DummyBackendModule):
    manual_seed = set_rng_state = staticmethod(lambda *_: None)
    get_rng_state = staticmethod(lambda *_: None)
    get_amp_supported_dtype = staticmethod(lambda: [torch.float16, torch.bfloat16])


class There(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, values):
        shape = {"strides": values.stride(), "storage_offset": values.storage_offset(), "dtype": values.dtype}
        tensor = torch.Tensor._make_wrapper_subclass(cls, values.shape, device=DEVICE, **shape)
        tensor.on_cpu = values
        return tensor

    def tolist(self):
        return self.on_cpu.tolist()

    @classmethod
    def __torch_dispatch__(cls, function, types, args=(), kwargs=None):
        return dispatch(function, args, kwargs or {})


class Factories(TorchDispatchMode):
    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        return dispatch(function, args, kwargs or {})


def dispatch(function, args, kwargs):
    tensors = [leaf for leaf in tree.tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
    there, asked = any(isinstance(tensor, There) for tensor in tensors), kwargs.get("device")
    if not there and (asked is None or asked.type != DEVICE.type):
        return function(*args, **kwargs)
    if function.overloadpacket in INDEXING:
        tensors = [args[0], *args[1:][1:2]] if isinstance(args[0], There) else tensors
    mixed = there and any(not isinstance(tensor, There) and tensor.dim() for tensor in tensors)
    if mixed and function is not aten.copy_.default:
        raise RuntimeError(f"{function} got tensors on two devices")
    plain_args, plain_kwargs = tree.tree_map_only(There, lambda tensor: tensor.on_cpu, (args, kwargs))
    result = function(*plain_args, **(plain_kwargs | ({"device": torch.device("cpu")} if asked else {})))
    if (asked and asked.type == "cpu") or (function is aten.copy_.default and not isinstance(args[0], There)):
        return result
    return return_and_correct_aliasing(function, args, kwargs, tree.tree_map_only(torch.Tensor, There, result))


def scan_there(flat, states, signals, constants, shape):
    """The CPU's kernel stands in for a GPU's, since a loop over the stand-in would take minutes."""
    from hwtrain.scans.compiled import compiled_scan

    assert all(isinstance(tensor, There) for tensor in (*states, *signals, *constants))
    with _disable_current_modes(), torch.no_grad():
        plain = tree.tree_map(lambda tensor: tensor.on_cpu, (states, signals, constants))
        return tree.tree_map(There, compiled_scan(flat, *plain, shape))


def devices_of_stages(settings):
    """Fits one model, with a trainer that only does to the device what Lightning's does, and scores it."""
    from hwtrain.config.compose import compose
    from hwtrain.evaluation.splits import choose_split
    from hwtrain.parallel.pool import Pool
    from hwtrain.runs.score_report import score_folds
    from hwtrain.runs.study import Study
    from hwtrain.training.fitting import fit
    from hwtrain.training.trainers import Trainers

    study, seen = Study(compose("train", [f"++{word}" if "." in word.split("=")[0] else word for word in settings])), []
    detector, trainer = study.new_detector(0), SimpleNamespace(fit=lambda detector, **_: detector.cpu())
    for name in ("begin_stage", "end_stage"):
        hook = getattr(detector, name)
        setattr(detector, name, lambda *given, hook=hook: seen.append(next(detector.buffers()).device) or hook(*given))
    study.split = choose_split(study.corpus, study.config["cv"]["split"], 2, 0, keep_related=False)
    with patch.object(Trainers, "device", DEVICE), patch.object(Trainers, "make", lambda *_: trainer), Factories():
        fit(detector, study.corpus, study.trainers, seed=0, checkpoints=Path(tempfile.gettempdir(), "nowhere"))
        job = SimpleNamespace(study=study, folds=study.folds(), detectors=[detector] * 2)
        with Pool(study.config, study.trainers, 1).working_on(job, lambda: job) as pool:
            score_folds(job, pool)
        detector.cost(study.hardware, study.config["cost"])
    return {device.type for device in seen}


if __name__ == "__main__":
    _setup_privateuseone_for_python_backend("other", Backend())
    torch.__future__.set_swap_module_params_on_conversion(True)
    torch._C._set_only_lift_cpu_tensors(True)  # or else torch.tensor would pass the stand-in by
    DEVICE = torch.device("other", 0)
    from hwtrain.scans import scanning

    with Factories(), pytest.raises(RuntimeError, match="two devices"):
        torch.ones(2, device=DEVICE) + torch.ones(2)
    usual = scanning._runner
    scanning._runner = lambda device, shape: scan_there if device == DEVICE else usual(device, shape)
    for job in sys.argv[1:]:
        print(*devices_of_stages(job.split()))
