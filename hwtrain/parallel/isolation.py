"""Protecting the global state of a Python program that calls hwtrain."""

import logging
import multiprocessing
import os
import random
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
import torch

from hwtrain.parallel.notices import quieten_libraries
from hwtrain.utils.attributes import with_attribute


@contextmanager
def keeping_callers_state() -> Iterator[None]:
    """Run the block with torch's default modes and quiet libraries, and then restore the caller's global state."""
    with ExitStack() as stack:
        stack.callback(_restore_environment, dict(os.environ))
        stack.enter_context(with_attribute(sys, "path", list(sys.path)))
        stack.enter_context(warnings.catch_warnings())
        stack.callback(logging.disable, logging.root.manager.disable)
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002 - a user's network may draw from it
        if multiprocessing.get_start_method(allow_none=True) is None:  # starting numba's threads would fix it
            stack.callback(multiprocessing.set_start_method, None, force=True)
        _use_torch_defaults(stack)
        if "WANDB_SERVICE" not in os.environ:
            stack.callback(_end_wandb_session)
        quieten_libraries()
        yield


def _restore_environment(saved: dict[str, str]) -> None:
    for name in os.environ.keys() - saved.keys():
        del os.environ[name]
    os.environ.update(saved)


def _use_torch_defaults(stack: ExitStack) -> None:
    """Set torch's default modes until the stack is closed, which also restores the caller's settings and seeds."""
    stack.enter_context(torch.random.fork_rng(range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)))
    stack.enter_context(torch.inference_mode(False))
    stack.enter_context(torch.enable_grad())
    for device_type in filter(torch.is_autocast_enabled, ("cpu", "cuda")):
        stack.enter_context(torch.autocast(device_type, enabled=False))
    if torch.get_default_device().type != "cpu":  # only if needed, since this context slows every operation
        stack.enter_context(torch.device("cpu"))
    deterministic = torch.are_deterministic_algorithms_enabled()
    warn_only = torch.is_deterministic_algorithms_warn_only_enabled()
    stack.callback(torch.use_deterministic_algorithms, deterministic, warn_only=warn_only)
    stack.callback(setattr, torch.backends.cudnn, "benchmark", torch.backends.cudnn.benchmark)
    stack.callback(torch.set_num_threads, torch.get_num_threads())
    stack.callback(torch.set_default_dtype, torch.get_default_dtype())
    torch.set_default_dtype(torch.float32)


def _end_wandb_session() -> None:
    """End a W&B session that we began. It would keep our environment variables, and ending it writes its files."""
    if "WANDB_SERVICE" in os.environ:
        import wandb

        wandb.teardown()
