"""The LIF layer against snnTorch and SpikingJelly, and `detect` with the chip's 256 neurons."""

import tempfile
from pathlib import Path

import numpy as np
import snntorch
import torch
from measuring import DEVICE, Row, in_own_process, medians_ms, row
from spikingjelly.activation_based import layer as jelly_layers
from spikingjelly.activation_based import neuron as jelly_neurons

from hwtrain.spiking import SpikingLayer

STEPS, BATCH, INPUTS, NEURONS = 1000, 16, 4, 256
CHANNELS, RATE_HZ = 24, 2000
QUIET = ("logger=csv", "trainer.enable_progress_bar=false")


def layer_rows() -> list[Row]:
    spikes, ours = (torch.rand(STEPS, BATCH, INPUTS) < 0.2).float(), SpikingLayer(INPUTS, NEURONS, 5e-4)
    target, linear = torch.randn(STEPS, BATCH, NEURONS), torch.nn.Linear(INPUTS, NEURONS, bias=False)
    peer = snntorch.Synaptic(0.9, 0.97, reset_mechanism="zero", reset_delay=False)
    jelly = torch.nn.Sequential(
        jelly_layers.SynapseFilter(10.0, step_mode="m"), jelly_neurons.LIFNode(30.0, step_mode="m")
    )
    spikes, target = spikes.to(DEVICE), target.to(DEVICE)
    for module in (ours, linear, peer, jelly):
        module.to(DEVICE)

    def with_snntorch() -> None:
        (current, potential), fired = peer.reset_mem(), []
        for jump in linear(spikes):
            now, current, potential = peer(jump, current, potential)
            fired.append(now)
        torch.stack(fired).backward(target)

    def with_jelly() -> None:
        for each in jelly:
            each.reset()
        jelly(linear(spikes)).backward(target)

    def with_ours() -> None:
        ours(spikes.movedim(0, -1))[0].backward(target.movedim(0, -1))

    own, theirs, jellys = medians_ms(3, (with_ours, 9), (with_snntorch, 1), (with_jelly, 1))
    return [
        row("LIF forward + backward: snnTorch / ours", theirs / own, f"{theirs:.0f} / {own:.1f} ms", at_least=15),
        row("LIF forward + backward: SpikingJelly / ours", jellys / own, f"{jellys:.0f} / {own:.1f} ms", at_least=1),
    ]


def write_noise(path: Path, channels: int, seconds: int) -> Path:
    np.save(path, 10 * np.random.default_rng(0).standard_normal((channels, seconds * RATE_HZ), np.float32))
    return path


def detection_rows() -> list[Row]:
    rows, rate = [], f"data.sample_rate_hz={RATE_HZ}"
    with tempfile.TemporaryDirectory() as scratch:
        (corpus := Path(scratch, "corpus")).mkdir()
        write_noise(corpus / "a.npy", 1, 10)
        (corpus / "a_events.tsv").write_text("onset\tduration\ttrial_type\n2\t0.1\tripple\n7\t0.1\tripple\n")
        data = "data=folder", "data.task=hfo", f"data.root={corpus}", rate, "cv.folds=2", "chips=1"
        for name, network, lengths_s in (("LIF", "trained", (150, 600)), ("DPI", "paper", (60, 240))):
            model, run = ("model=hfo_snn", f"model.network={network}", "model.neurons=256"), Path(scratch, name)
            in_own_process("-m", "hwtrain", "train", *data, *model, "trainer.max_epochs=1", f"out={run}", *QUIET)
            (_, short_gb), (long_s, long_gb) = (
                in_own_process("-m", "hwtrain", "detect", f"run={run}", f"input={path}", rate, *QUIET)
                for path in (write_noise(Path(scratch, f"{each}.npy"), CHANNELS, each) for each in lengths_s)
            )
            title, detail = f"detect, 256 {name} neurons", f"{long_gb:.2f} / {short_gb:.2f} GB"
            rows.append(row(f"{title}: signal / its time", lengths_s[1] / long_s, f"{long_s:.0f} s", at_least=1))
            rows.append(row(f"{title}: memory at 4 x length", long_gb / short_gb, detail, at_most=1.2))
    return rows


MEASUREMENTS = (layer_rows, detection_rows)
