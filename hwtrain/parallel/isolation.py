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


@contextmanager
def keeping_callers_state() -> Iterator[None]:
    """Run the block with torch's default modes and quiet libraries, and then restore the caller's global state."""
    with ExitStack() as stack:
        stack.callback(_restore_environment, dict(os.environ))
        stack.callback(setattr, sys, "path", sys.path)
        sys.path = list(sys.path)
        stack.enter_context(warnings.catch_warnings())
        stack.callback(logging.disable, logging.root.manager.disable)
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002 - a user's network may draw from it
        if multiprocessing.get_start_method(allow_none=True) is None:  # starting numba's threads would fix it
            stack.callback(multiprocessing.set_start_method, None, force=True)
        stack.enter_context(_torch_defaults())
        if "WANDB_SERVICE" not in os.environ:
            stack.callback(_end_wandb_session)
        quieten_libraries()
        yield


def _restore_environment(saved: dict[str, str]) -> None:
    for name in os.environ.keys() - saved.keys():
        del os.environ[name]
    os.environ.update(saved)


@contextmanager
def _torch_defaults() -> Iterator[None]:
    deterministic = torch.are_deterministic_algorithms_enabled()
    warn_only = torch.is_deterministic_algorithms_warn_only_enabled()
    benchmark, threads, dtype = torch.backends.cudnn.benchmark, torch.get_num_threads(), torch.get_default_dtype()
    gpus = range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)
    with ExitStack() as stack:
        stack.enter_context(torch.random.fork_rng(gpus))
        stack.enter_context(torch.inference_mode(False))
        stack.enter_context(torch.enable_grad())
        for device_type in filter(torch.is_autocast_enabled, ("cpu", "cuda")):
            stack.enter_context(torch.autocast(device_type, enabled=False))
        if torch.get_default_device().type != "cpu":  # only if needed, since this context slows every operation
            stack.enter_context(torch.device("cpu"))
        torch.set_default_dtype(torch.float32)
        try:
            yield
        finally:
            torch.set_default_dtype(dtype)
            torch.set_num_threads(threads)
            torch.backends.cudnn.benchmark = benchmark
            torch.use_deterministic_algorithms(deterministic, warn_only=warn_only)


def _end_wandb_session() -> None:
    """End a W&B session that we began. It would keep our environment variables, and ending it writes its files."""
    if "WANDB_SERVICE" in os.environ:
        import wandb

        wandb.teardown()
