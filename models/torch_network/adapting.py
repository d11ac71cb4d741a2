"""Adapting a user's network, so that it can be copied and returns logits of (batch, classes)."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils import parametrizations
from torch.nn.utils.spectral_norm import SpectralNorm, SpectralNormLoadStateDictPreHook
from torch.nn.utils.weight_norm import WeightNorm

from hwtrain.crossbar.nn import calling

_LEAST_PROBABILITY = 1e-7


def copied(network: nn.Module) -> nn.Module:
    """Return a float32 copy on the CPU, even of a network that holds tensors from an earlier pass."""
    return calling.copied(network).to("cpu", torch.float32)


def detach_computed(network: nn.Module) -> None:
    """Detach the tensors that a network kept from its last pass, since torch cannot copy them with their graph."""
    for module in network.modules():
        for name, value in list(vars(module).items()):
            if isinstance(value, Tensor) and not value.is_leaf:
                setattr(module, name, value.detach())


def parametrise_norms(network: nn.Module) -> None:
    """Replace torch's older weight and spectral norms, whose hooks would keep a layer digital, by its newer ones."""
    for module in list(network.modules()):
        for hook in list(module._forward_pre_hooks.values()):
            if isinstance(hook, WeightNorm):
                parametrizations.weight_norm(nn.utils.remove_weight_norm(module, hook.name), hook.name, hook.dim)
            elif isinstance(hook, SpectralNorm):
                settings = hook.name, hook.n_power_iterations, hook.eps, hook.dim
                parametrizations.spectral_norm(nn.utils.remove_spectral_norm(module, hook.name), *settings)
        for key, hook in list(module._load_state_dict_pre_hooks.items()):  # removing a norm leaves this behind
            if isinstance(getattr(hook, "hook", None), SpectralNormLoadStateDictPreHook):
                del module._load_state_dict_pre_hooks[key]


def give_class_logits(network: nn.Module, positive: int, from_probabilities: bool) -> None:
    """Make the network return (batch, classes), and keep it from changing its caller's input."""
    network.register_forward_pre_hook(_with_own_input)
    network.register_forward_hook(_ClassLogits(positive, from_probabilities))


def _with_own_input(network: nn.Module, args: tuple[Tensor, ...]) -> Tensor:
    return args[0].clone()  # each chip is given the same tensor


@dataclass(frozen=True)
class _ClassLogits:
    positive: int
    from_probabilities: bool

    def __call__(self, network: nn.Module, args: tuple[Tensor, ...], outputs: Any) -> Tensor:
        logits: Tensor = outputs.reshape(len(args[0]), -1)
        if self.from_probabilities:
            shares = logits.float()
            logits = (shares + _LEAST_PROBABILITY).log() if shares.shape[1] > 1 else shares.logit(_LEAST_PROBABILITY)
        if logits.shape[1] > 1:
            return logits
        return nn.functional.pad(logits, (1, 0) if self.positive else (0, 1))  # one logit is the positive class's
