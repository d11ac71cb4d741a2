"""Building a user's network from its settings, and a fingerprint that shows whether it has changed."""

import hashlib
import inspect
import io
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import torch
from hydra.errors import InstantiationException
from hydra.utils import instantiate
from torch import Tensor, nn

from hwtrain.chips import seeded
from hwtrain.crossbar.mapping.qat import LAYERS
from hwtrain.errors import UserError, check_keys
from hwtrain.runs.upgrade import NetworkUnpickler
from hwtrain.utils.plugins import describe_error, locate

from .adapting import copied, parametrise_norms


class Builder:
    """Builds a user's network from a class or a function with its arguments, or by copying a module.

    Args:
        settings: The `model.network` settings.
        pickled: A file with the class, the function or the module, in place of `_target_`.
        sizes: The arguments that come from the data. Each is passed only if the signature has it.
    """

    def __init__(self, settings: Mapping[str, Any], pickled: str | None, sizes: Mapping[str, float]) -> None:
        if not isinstance(settings, Mapping):
            raise UserError(f"model.network={settings!r} is not valid: give model.network._target_=package.Class.")
        self.source, self.sizes = _source(settings.get("_target_"), pickled), sizes
        self.name = getattr(self.source, "__name__", type(self.source).__name__)
        self.arguments = {key: value for key, value in settings.items() if key != "_target_"}
        if isinstance(self.source, nn.Module):
            if self.arguments:
                raise UserError(f"model.network.{next(iter(self.arguments))} is given, but the network is built.")
            return
        parameters = inspect.signature(self.source).parameters
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
            check_keys("model.network", self.arguments, parameters)
        for key, size in sizes.items():
            if (given := self.arguments.get(key, size)) != size:
                raise UserError(f"model.network.{key}={given} is given, but the data has {size}. Leave it out.")
        self.arguments = {key: size for key, size in sizes.items() if key in parameters} | self.arguments

    def build(self) -> nn.Module:
        """Return a network that shares nothing with the caller, or with the network of another fold."""
        network = copied(self.source if isinstance(self.source, nn.Module) else self._called())
        parametrise_norms(network)
        return nn.Sequential(network) if isinstance(network, LAYERS) else network  # a layer is replaced by its name

    def given_weights(self) -> dict[str, Tensor]:
        """Return the weight matrices that are not drawn anew for each fold, such as those of a trained backbone."""
        matrices = []
        for seed in (0, 1):
            with seeded(seed, torch.device("cpu")):
                weights = self.build().named_parameters()
            made = {name: weight for name, weight in weights if not isinstance(weight, nn.UninitializedParameter)}
            matrices.append({name: weight.detach() for name, weight in made.items() if weight.dim() > 1})
        return {
            name: weight
            for name, weight in matrices[0].items()
            if torch.equal(weight, matrices[1][name]) and len(weight.unique()) > 2  # constants are not pretrained
        }

    def _called(self) -> nn.Module:
        arguments = {key: _built(key, value) for key, value in self.arguments.items()}
        try:
            network = self.source(**arguments)
        except Exception as error:
            sizes = ", ".join(f"{key}={size:g}" for key, size in self.sizes.items())
            raise UserError(
                f"{self.name} cannot be built: {describe_error(error)}\n"
                f"The data has {sizes}. Check model.network.KEY=VALUE and data.window_samples."
            ) from error
        if not isinstance(network, nn.Module):
            raise UserError(f"{self.name} gives a {type(network).__name__}, and model=torch needs a torch.nn.Module.")
        return network


def fingerprint(network: nn.Module, given_weights: Mapping[str, Tensor]) -> str:
    """Return a digest of a network's layers, of the code of its own classes, and of the weights it was given."""
    digest = hashlib.sha256(repr([weight.shape for weight in network.parameters()]).encode())
    parts: list[object] = [network]
    for kind in dict.fromkeys(type(module) for module in network.modules()):
        # Compiled code, since a notebook's classes have no source.
        codes = [method.__code__ for method in vars(kind).values() if inspect.isfunction(method)]
        parts += [(code.co_code, code.co_names, _literals(code.co_consts)) for code in codes]
    digest.update(re.sub(r"0x[0-9a-fA-F]+", "", repr(parts)).encode())
    for weight in given_weights.values():
        digest.update(weight.numpy().tobytes())
    return digest.hexdigest()[:16]


def _literals(constants: tuple[object, ...]) -> list[object]:
    return [constant for constant in constants if isinstance(constant, int | float | str | tuple)]


def _source(target: object, pickled: str | None) -> Callable[..., Any]:
    if (target is None) == (pickled is None):
        problem = "is missing" if pickled is None else "is given beside a network from Python"
        raise UserError(f"model.network._target_ {problem}. Name one torch.nn.Module, as package.Class.")
    try:
        if pickled is None:
            source: Callable[..., Any] = locate("model.network._target_", target)
        else:
            source = NetworkUnpickler(io.BytesIO(Path(pickled).read_bytes())).load()
    except UserError:
        raise
    except Exception as error:
        raise UserError(
            f"{pickled} cannot be loaded: {describe_error(error)}\nIt needs the Python and the packages that wrote it."
        ) from error
    return source


def _built(key: str, value: Any) -> Any:
    """Return an argument, instantiated by Hydra if it has a `_target_` of its own, as an activation may."""
    if not isinstance(value, Mapping) or "_target_" not in value:
        return value
    try:
        return instantiate(value, _convert_="all")
    except InstantiationException as error:
        raise UserError(f"model.network.{key} cannot be built: {' '.join(str(error).split())}") from error
