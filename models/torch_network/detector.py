"""A user's own network as a detector."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from hwtrain.chips import Chip, Hardware, seeded
from hwtrain.cost.table import Cost
from hwtrain.crossbar.convert_model import keep_digital
from hwtrain.crossbar.nn.registered import registered_class
from hwtrain.errors import UserError, check_flag
from hwtrain.report.sections import Section
from hwtrain.report.wording import percent
from hwtrain.training.abilities import Exported
from hwtrain.training.corpus import Epochs, Task
from hwtrain.utils.notes import some_of

from .adapting import copied, detach_computed, give_class_logits
from .building import Builder, fingerprint
from .checking import check_outputs, nearly_equal
from .placement import placement_section
from .stages import CrossbarDetector
from .survey import gives_probabilities, signed_layers, unfuse

_PROBE_WINDOWS = 3


class TorchNetwork(CrossbarDetector):
    """Any `nn.Module` from (batch, channels, samples) to (batch, classes), trained for crossbars.

    Args:
        task: The classes, channels, rate and window of the data.
        hardware: The crossbars to train for.
        network: `_target_` names a class or a function that makes the module, and the other keys are its arguments. It
            also gets `n_chans`, `n_times`, `n_outputs` and `sfreq` where its signature has them.
        pickle: A file with a module, or with what makes one, in place of `_target_`. `hwtrain.train` writes it.
        registered_layers: Whether the layers of `crossbar.register_layer` go on crossbars.
        **training: The other settings, which conf/model/torch.yaml explains.
    """

    probe: Tensor  # random inputs
    probe_logits: Tensor  # what the trained float network gave for them; NaN before

    def __init__(
        self,
        task: Task,
        hardware: Hardware,
        *,
        network: Mapping[str, Any],
        pickle: str | None = None,
        registered_layers: bool = True,
        **training: Any,
    ) -> None:
        super().__init__(task, hardware, **training)
        check_flag("model.registered_layers", registered_layers)
        (channels, samples), classes = self.input_shape, len(task.classes)
        sizes = {"n_chans": channels, "n_times": samples, "n_outputs": classes, "sfreq": task.sample_rate_hz}
        builder = Builder(network, pickle, sizes)
        self.name, module, notes = builder.name, builder.build(), []
        with seeded(0, torch.device("cpu")):
            self.register_buffer("probe", torch.randn(_PROBE_WINDOWS, channels, samples))
        self.register_buffer("probe_logits", torch.full((_PROBE_WINDOWS, classes), torch.nan))
        self.register_load_state_dict_post_hook(_check_same_code)
        check_outputs(module, self.name, self.probe, classes)
        self._fingerprint = fingerprint(module, given_weights := builder.given_weights())
        if given_weights:
            notes.append(
                f"Every fold starts from the values that {some_of(given_weights)} was given with. If those were "
                "trained on these recordings, the scores are optimistic."
            )
        if probabilities := gives_probabilities(module, self.input_shape):
            notes.append(f"{self.name} gives probabilities, which are turned back into logits.")
        give_class_logits(module, task.positive, probabilities)
        if chains := unfuse(module, self.probe):
            notes.append(f"{', '.join(chains)} merges its layers into one. They run one after another here instead.")
        if not registered_layers:
            for layer in filter(registered_class, module.modules()):
                keep_digital(layer, "model.registered_layers is false")
        self.notes = notes
        self.adopt(module.train(), signed_layers(module, self.input_shape))

    def fingerprint(self) -> str:
        """Return a digest of the network's layers and code, and of its weights if it was given with some."""
        return self._fingerprint

    def end_stage(self, stage: str, training: Epochs) -> None:
        """Store the float network's outputs for `probe`, or finish the last stage."""
        detach_computed(self.network(stage))
        if stage == "float":
            self.probe_logits.copy_(self._probed())
        super().end_stage(stage, training)

    def cost(self, hardware: Hardware, figures: Mapping[str, Any]) -> Cost:
        """Return the cost of the crossbars, and say how much of the work is digital and not in it."""
        cost, digital_share = super().cost(hardware, figures), 1 - self.placement["crossbar_share"]
        if digital_share <= 0:
            return cost
        digital = f"the {percent(digital_share, 1)} of the multiplications that stay digital, "
        return replace(cost, leaves_out=digital + cost.leaves_out)

    def export(self, file_format: str, chip: Chip, step_s: float | None) -> Exported:
        """Return the crossbars' files, and a manifest that has the values of the digital layers too."""
        files, manifest = super().export(file_format, chip, step_s)
        owners = (layer["name"].partition(".products.")[0] for layer in manifest["layers"])
        on_crossbars = tuple(f"{name}." for name in owners)
        values = {
            name: value.tolist()
            for name, value in self.hardware_network.state_dict().items()
            if (not name.startswith(on_crossbars) or name.endswith((".bias_k", ".bias_v")))
            and isinstance(value, Tensor)
            and not value.is_complex()
        }
        return files, {**manifest, "network": self.name, "digital": values}

    def report_sections(self) -> list[Section]:
        """Return the section on what stays digital, which is also printed in the terminal."""
        return [placement_section(self.placement, printed=True)]

    @torch.no_grad()
    def _probed(self) -> Tensor:
        """Return the float network's logits for `probe`. It runs on the CPU, since a GPU may use fewer bits."""
        logits: Tensor = copied(self.float_network).eval()(self.probe.cpu())
        return logits


def _check_same_code(detector: TorchNetwork, _: object) -> None:
    """Raise a `UserError` if the network's code has changed. Saved weights would load into any of the same shape."""
    saved = detector.probe_logits.cpu()
    if saved.isfinite().all() and not nearly_equal(saved, detector._probed()):
        raise UserError(
            f"{detector.name} no longer computes what it did when the run was trained. "
            "Restore its code and its packages, or train again."
        )
