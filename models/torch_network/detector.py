"""A user's own network, from its class or from a pickle."""

import hashlib
import inspect
import pickle
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from hydra.errors import InstantiationException
from hydra.utils import instantiate
from torch import Tensor, nn

from hwtrain.chips import Chip, Hardware, seeded
from hwtrain.cost.table import Cost
from hwtrain.crossbar.array import evaluating
from hwtrain.crossbar.qat import LAYERS
from hwtrain.errors import UserError, check_keys
from hwtrain.plugins import locate
from hwtrain.report.sections import Section
from hwtrain.report.wording import percent
from hwtrain.training.abilities import Exported
from hwtrain.training.corpus import Epochs, Task

from .adapting import copied, detach_computed, give_class_logits, parametrise_norms
from .placement import placement_section
from .stages import CrossbarDetector
from .survey import signed_layers, unfuse

_PROBE_WINDOWS = 3


class TorchNetwork(CrossbarDetector):
    """Any `nn.Module` from (batch, channels, samples) to (batch, classes), trained for crossbars.

    Args:
        task: The classes, channels, rate and window of the data.
        hardware: The crossbars to train for.
        network: `_target_` names a class or a function that makes the module, and the other keys are its arguments. It
            also gets `n_chans`, `n_times`, `n_outputs` and `sfreq` where its signature has them.
        pickle: A file with a module, or with what makes one, in place of `_target_`. `hwtrain.train` writes it.
        **training: The other settings, which conf/model/torch.yaml explains.
    """

    def __init__(
        self, task: Task, hardware: Hardware, *, network: Mapping[str, Any], pickle: str | None = None, **training: Any
    ) -> None:
        super().__init__(task, hardware, **training)
        source, arguments = _source(network, pickle)
        self.name = getattr(source, "__name__", type(source).__name__)
        channels, samples = self.input_shape
        sizes = {"n_chans": channels, "n_times": samples, "n_outputs": len(task.classes), "sfreq": task.sample_rate_hz}
        module, notes = self._made(source, arguments, sizes), []
        module = nn.Sequential(module) if isinstance(module, LAYERS) else module  # a layer is replaced by its name
        with seeded(0, torch.device("cpu")):
            probe = torch.randn(_PROBE_WINDOWS, channels, samples)
        parametrise_norms(module)
        self._check_outputs(module, probe)
        give_class_logits(module, task.positive)
        self._fingerprint = _fingerprint(module, source)
        if isinstance(source, nn.Module):
            notes.append(
                f"Every fold starts from the weights that {self.name} was given with. If those were trained on these "
                "recordings, the scores are optimistic."
            )
        if chains := unfuse(module, probe):
            notes.append(f"{', '.join(chains)} merges its layers into one. They run one after another here instead.")
        self.notes = notes
        self.adopt(module, signed_layers(module, self.input_shape))

    def fingerprint(self) -> str:
        """Return a digest of the network's layers and code, and of its weights if it was given with some."""
        return self._fingerprint

    def end_stage(self, stage: str, training: Epochs) -> None:
        """Make the trained network fit to be copied, and set the converters' ranges after the last stage."""
        detach_computed(self.network(stage))
        super().end_stage(stage, training)

    def cost(self, hardware: Hardware, figures: Mapping[str, Any]) -> Cost:
        """Return the cost of the crossbars, and say how much of the work is digital and not in it."""
        cost, digital_share = super().cost(hardware, figures), 1 - self.placement["crossbar_share"]
        digital = f"the {percent(digital_share, 1)} of the multiplications that stay digital, " * (digital_share > 0)
        return replace(cost, leaves_out=digital + cost.leaves_out)

    def export(self, file_format: str, chip: Chip, step_s: float | None) -> Exported:
        """Return the crossbars' files, and a manifest that has the values of the digital layers too."""
        files, manifest = super().export(file_format, chip, step_s)
        on_crossbars = tuple(f"{layer['name']}." for layer in manifest["layers"])
        values = {
            name: value.tolist()
            for name, value in self.hardware_network.state_dict().items()
            if not name.startswith(on_crossbars) and isinstance(value, Tensor) and not value.is_complex()
        }
        return files, {**manifest, "network": self.name, "digital": values}

    def report_sections(self) -> list[Section]:
        """Return the section on what stays digital, which the terminal gets too."""
        return [placement_section(self.placement, printed=True)]

    def _made(self, source: Callable[..., Any], arguments: dict[str, Any], sizes: dict[str, Any]) -> nn.Module:
        if isinstance(source, nn.Module):
            if arguments:
                raise UserError(f"model.network.{next(iter(arguments))} is given, but the network is already built.")
            return copied(source)
        parameters = inspect.signature(source).parameters
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
            check_keys("model.network", arguments, parameters)
        for key, size in sizes.items():
            if arguments.get(key, size) != size:
                raise UserError(
                    f"model.network.{key}={arguments[key]} is given, but the data has {size}. Leave it out."
                )
        try:
            module = source(**{key: size for key, size in sizes.items() if key in parameters} | arguments)
        except Exception as error:
            given = ", ".join(f"{key}={size:g}" for key, size in sizes.items())
            raise UserError(
                f"{self.name} cannot be built: {_cause(error)}\n"
                f"The data has {given}. Check model.network.KEY=VALUE and data.window_samples."
            ) from error
        if not isinstance(module, nn.Module):
            raise UserError(f"{self.name} gives a {type(module).__name__}, and model=torch needs a torch.nn.Module.")
        return module

    def _check_outputs(self, module: nn.Module, probe: Tensor) -> None:
        try:
            with evaluating(module), torch.no_grad():
                outputs = module(probe.clone())
                module(probe[:1].clone())
        except Exception as error:
            raise UserError(
                f"{self.name} fails on inputs of (batch, {probe.shape[1]}, {probe.shape[2]}): {_cause(error)}\n"
                "Give it the arguments n_chans and n_times, or set data.window_samples and data.channels to suit it."
            ) from error
        classes, shape = len(self.task.classes), tuple(outputs.shape) if isinstance(outputs, Tensor) else ()
        widths = [size for size in shape[1:] if size > 1]
        if shape[:1] != (len(probe),) or widths not in ([classes], *[[]] * (classes == 2)):
            given = f"a shape of {shape}" if isinstance(outputs, Tensor) else f"a {type(outputs).__name__}"
            raise UserError(
                f"{self.name} returns {given} for {len(probe)} windows. It must return logits of (batch, {classes})."
            )


def _source(network: Mapping[str, Any], pickled: str | None) -> tuple[Callable[..., Any], dict[str, Any]]:
    """What makes the module, or the module itself, and its arguments."""
    if not isinstance(network, Mapping):
        raise UserError(f"model.network={network!r} is not valid: give model.network._target_=package.Class.")
    arguments = {key: _built(key, value) for key, value in network.items() if key != "_target_"}
    if (network.get("_target_") is None) == (pickled is None):
        problem = "is missing" if pickled is None else "is given beside a network from Python"
        raise UserError(f"model.network._target_ {problem}. Name one torch.nn.Module, as package.Class.")
    if pickled is None:
        return locate("model.network._target_", network["_target_"]), arguments
    try:
        return pickle.loads(Path(pickled).read_bytes()), arguments
    except Exception as error:
        raise UserError(
            f"{pickled} cannot be loaded: {_cause(error)}\nIt needs the Python and the packages that wrote it."
        ) from error


def _built(key: str, value: Any) -> Any:
    """An argument that has a `_target_` of its own, such as an activation, is built by Hydra's rules."""
    if not isinstance(value, Mapping) or "_target_" not in value:
        return value
    try:
        return instantiate(value, _convert_="all")
    except InstantiationException as error:
        raise UserError(f"model.network.{key} cannot be built: {' '.join(str(error).split())}") from error


def _fingerprint(module: nn.Module, source: object) -> str:
    layers = [(name, type(layer).__name__) for name, layer in module.named_modules()]
    digest = hashlib.sha256(repr((layers, [weight.shape for weight in module.parameters()])).encode())
    for code in (source, type(module), type(module).forward):
        with suppress(OSError, TypeError):
            digest.update(inspect.getsource(code).encode())  # type: ignore[arg-type]
    for weight in source.parameters() if isinstance(source, nn.Module) else ():
        if not isinstance(weight, nn.UninitializedParameter):
            digest.update(weight.detach().cpu().double().numpy().tobytes())
    return digest.hexdigest()[:16]


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split()).rstrip('.')}."
