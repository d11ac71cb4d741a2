"""The fixed random network of Sharifshazileh et al. 2021: as its authors' program has it, or as the paper says."""

from collections.abc import Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from hwtrain.chips import Chip, Hardware
from hwtrain.errors import UserError
from hwtrain.recordings.windowing.windows import run_positions_of
from hwtrain.spiking import BaselineRule, DeltaEncoder, Dpi, SpikingLayer
from hwtrain.spiking.dpi import WEIGHT_UNIT_PA
from hwtrain.spiking.layer import outliers
from hwtrain.training.corpus import Epochs, Task
from hwtrain.training.detector import Alarms

from .base import Settings
from .hfo_detector import HfoDetector
from .network import Circuit, Network

AUTHORS_RULE, AUTHORS_FACTORS = BaselineRule(10.0, 0.5, 1 / 6, peak_to_peak=True), (0.6, 0.3)
_STEP_S, _WEIGHT_PA, _QUIET_S = 1e-4, 1000.0, 2.0
_SHARPNESS = 4.0  # log-odds for each spike


class PublishedHfoNetwork(HfoDetector):
    """The published network, with fixed random weights. Any spike of any neuron is an HFO."""

    stages: ClassVar = {"published": "Published"}
    fixed_stages = ("published",)
    quiet_v: Tensor  # training signal without marks, on which outliers are found
    quiet_baseline_v: Tensor

    def __init__(self, task: Task, hardware: Hardware, settings: Settings) -> None:
        super().__init__(task, hardware, settings)
        for name in ("bands_hz", "membrane_tau_s", "synapse_tau_s"):
            if getattr(settings, name) is not None:
                raise UserError(
                    f"model.{name} is given, but model.network={settings.network} has its own. Leave it out."
                )
        authors, bands = settings.network == "authors", len(self.bands_hz)
        encoder = DeltaEncoder(
            task.sample_rate_hz,
            self.bands_hz,
            [AUTHORS_FACTORS[index] for index in self.kept] if authors else None,
            hardware=self.hardware,
            rule=AUTHORS_RULE if authors else BaselineRule(),
            substeps=max(1, round(1 / (_STEP_S * task.sample_rate_hz))),
            as_authors=authors,
        )
        neurons = settings.neurons or (86 if authors else 256)
        weight_pa, tau_s = _authors(neurons, bands) if authors else _paper(neurons, bands)
        layer = SpikingLayer(
            2 * bands,
            len(weight_pa),
            encoder.dt_s,
            neuron=Dpi(),
            hardware=self.hardware,
            membrane_tau_s=0.0152 if authors else 0.015,
            synapse_tau_s=tau_s,
            name="",  # the only layer of its chip
        )
        layer.weight.data.copy_(weight_pa / WEIGHT_UNIT_PA)
        self.published_stage = Network(encoder, layer, nn.Identity())
        # The authors mark every 50 ms window that holds a spike. The paper joins spikes under 15 ms apart.
        reach_s = max(0.05 - task.window_s, 0.0)
        self.alarms = Alarms(0.0, reach_s, reach_s) if authors else Alarms(max(0.015 - task.window_s / 2, 0.0))
        self.register_buffer("quiet_v", torch.zeros(round(_QUIET_S * task.sample_rate_hz)))
        self.register_buffer("quiet_baseline_v", torch.ones(bands))

    @torch.no_grad()
    def begin_stage(self, stage: str, training: Epochs) -> None:
        """Store signal from the longest segment without a mark, repeated back and forth if it is short."""
        windows = training.windows
        unmarked = (windows.labels == 0).nonzero()[:, 0]
        lengths = run_positions_of(windows.positions[unmarked])
        last, count = int(unmarked[lengths.argmax()]), int(lengths.max()) + 1
        needed = min(count, len(self.quiet_v) // windows.length + 1)
        quiet_v = windows.joined(last + 1 - count + (count - needed) // 2, needed)[0].to(self.device)
        repeats = len(self.quiet_v) // (2 * len(quiet_v)) + 1
        self.quiet_v.copy_(torch.cat([quiet_v, quiet_v.flip(0)]).repeat(repeats)[: len(self.quiet_v)])
        start_v = windows.start_of(last, self.parts().encoder.rule.span_s / self.task.window_s)[0]
        self.quiet_baseline_v.copy_(self.parts().encoder.baseline_v(start_v.to(self.device)))

    @torch.no_grad()
    def end_stage(self, stage: str, training: Epochs) -> None:
        """Measure the spike rates on the training data, for `cost`."""
        self._on_training_data(stage, training, self.circuits(stage, self.hardware, chips := [Chip.fresh()]), chips)

    def read_out(self, counts: Tensor, stage: str, state: Any) -> tuple[Tensor, Any]:
        """Return log-odds of (..., windows) that are positive wherever a neuron spiked, and no state."""
        return _SHARPNESS * (counts.sum(dim=-1).movedim(0, -1).log1p() - 0.35), None

    def circuits(self, stage: str, hardware: Hardware, chips: Sequence[Chip]) -> Circuit:
        """Return the circuit on each chip. A repair silences the outliers among the neurons on unmarked signal."""
        circuit, network = super().circuits(stage, hardware, chips), self.parts()
        if circuit.hardware.repair == "none":
            return circuit
        masks = []
        for chip in chips:  # one at a time, to bound the memory
            on_chip = network.circuit(circuit.hardware, chip)
            spikes = network.respond(self.quiet_v, self.quiet_baseline_v, on_chip).spikes
            masks.append(~outliers(spikes, network.layer.dt_s, circuit.hardware.outlier_share))
        return circuit._replace(cells=circuit.cells._replace(working=circuit.cells.working * torch.stack(masks)))


def _authors(neurons: int, bands: int) -> tuple[Tensor, Tensor]:
    """Return the weights in pA and the synapses' time constants of the authors' program.

    Half of the neurons are excited by UP and inhibited by DOWN, and half the other way round.
    """
    excites = (torch.arange(neurons)[:, None] + torch.arange(2 * bands)) % 2 == 0
    sizes_pa = _WEIGHT_PA * torch.randint(1, 3, (neurons, bands)).repeat_interleave(2, dim=1)
    excitatory_s = (4.5e-3 + 0.625e-3 * torch.randn(neurons, bands)).abs().repeat_interleave(2, dim=1)
    shorter_s = (0.65e-3 + 0.146e-3 * torch.randn(neurons, bands)).abs().repeat_interleave(2, dim=1)
    return sizes_pa.where(excites, -sizes_pa), excitatory_s.where(excites, excitatory_s - shorter_s).clamp(min=_STEP_S)


def _paper(neurons: int, bands: int) -> tuple[Tensor, Tensor]:
    """Return the weights in pA and the synapses' time constants as the paper describes them.

    UP excites and DOWN inhibits, all with one weight. The paper gives no value, so it is the program's smaller one.
    """
    excites, draws = torch.arange(2 * bands).expand(neurons, -1) % 2 == 0, torch.rand(neurons, 2 * bands)
    return torch.where(excites, _WEIGHT_PA, -_WEIGHT_PA), torch.where(excites, 3 + 3 * draws, 0.1 + 0.9 * draws) / 1e3
