"""Giving a range to Brevitas's activation quantisers that were never trained. Until then they clip at 1."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

import torch
from brevitas.core.scaling import ParameterFromRuntimeStatsScaling
from brevitas.core.stats.stats_wrapper import _RuntimeStats
from brevitas.core.zero_point import ParameterFromRuntimeZeroPoint
from torch import Tensor, nn

from hwtrain.chips import seeded
from hwtrain.crossbar.nn.calling import Arguments, evaluating, keeping_state
from hwtrain.crossbar.nn.parts import in_mode

# The modules that collect a statistic of their input in training: the buffer that holds it, and its value before that.
_COLLECTORS: dict[type, tuple[str, float]] = {
    ParameterFromRuntimeStatsScaling: ("buffer", 1.0),
    ParameterFromRuntimeZeroPoint: ("buffer", 0.0),
    _RuntimeStats: ("running_stats", 1.0),
}
_CALIBRATED = "_hwtrain_calibrated"  # the statistic that a collector was given here, so that a later call replaces it


@torch.no_grad()
def set_untrained_quantisers(model: nn.Module, batches: Callable[[], Iterator[Arguments]]) -> None:
    """Give each untrained quantiser the widest range that it would take from any one batch, in the digital model."""
    untrained: list[Any] = [module for module in model.modules() if _is_untrained(module)]
    if not untrained:
        return
    widest: dict[Any, Tensor] = {}
    with ExitStack() as hooks, in_mode(model, bypassed=True), evaluating(model), keeping_state(model, ()) as restore:
        for collector in untrained:
            hooks.enter_context(collector.register_forward_pre_hook(_with_finite_input))
        for index, batch in enumerate(batch for batch in batches() if batch.size):
            for collector in untrained:
                _statistic(collector).fill_(_COLLECTORS[type(collector)][1])
                collector.counter, collector.training = 0, True
            with seeded(index, batch.device):
                batch.to(model)
            for collector in (collector for collector in untrained if collector.counter):
                seen = _statistic(collector).clone()
                before = widest.get(collector, seen)
                widest[collector] = seen.where(seen.abs() > before.abs(), before)
            restore()
    for collector, statistic in widest.items():
        _statistic(collector).copy_(statistic)
        collector.counter, vars(collector)[_CALIBRATED] = 1, statistic.tolist()


def _is_untrained(module: Any) -> bool:
    if type(module) not in _COLLECTORS or module.counter > 1 or _statistic(module).is_meta:
        return False
    if module.counter:
        return bool(_statistic(module).tolist() == vars(module).get(_CALIBRATED))
    return bool((_statistic(module) == _COLLECTORS[type(module)][1]).all())  # a state dict does not restore every count


def _statistic(collector: nn.Module) -> Tensor:
    return collector.get_buffer(_COLLECTORS[type(collector)][0])


def _with_finite_input(collector: nn.Module, args: tuple[Any, ...]) -> tuple[Any, ...]:
    return args[0].nan_to_num(0, 0, 0), *args[1:]
