"""The manual's Python examples do what their comments and pages say, and its text covers what it should."""

import re
import sys
from dataclasses import fields
from pathlib import Path
from types import ModuleType

import edfio
import numpy as np
import pytest
import torch
from manual import PAGES, ROOT, blocks
from torch.testing import assert_close

from hwtrain import crossbar
from hwtrain.crossbar import Chip, CrossbarHardware
from hwtrain.recordings.labels import UNUSED
from hwtrain.spiking import SpikingHardware
from hwtrain.stochastic import StochasticHardware
from hwtrain.training.corpus import Task

EXAMPLES = {f"{page.stem}-{index}": code for page in PAGES for index, code in enumerate(blocks(page, "python"))}
CHECKS = {}  # by a phrase that only one example holds


def checks(phrase):
    """Registers the check of an example. It gets the example's module and what that printed."""
    return lambda check: CHECKS.setdefault(phrase, check)


def assert_chips_differ(by_chip, shape):
    assert by_chip.shape == shape
    assert by_chip.isfinite().all()
    assert not torch.equal(by_chip[0], by_chip[1])


@checks("register_layer(Masked")
def _a_registered_layer(example, printed):
    x = torch.randn(5, 8)
    assert_close(example.analog(x), example.layer(x))
    assert [block.layer for block in crossbar.tiles(example.analog)[0].blocks] == ["products.matrix"]


@checks("chips=50)")
def _a_converted_model(example, printed):
    assert_chips_differ(example.outputs, (50, 8, 2))


@checks("class LineLength")
def _a_detector(example, printed):
    task = Task(("background", "seizure"), 1, ("C3", "C4"), 128, 64)
    detector, signals_v = example.LineLength(task, CrossbarHardware(), lags=[1, 2], epochs=1), torch.randn(8, 2, 64)
    assert [detector.logits(signals_v, stage).shape for stage in detector.stages] == [(8, 2)] * 2
    stream = detector.eval().on_chips("hardware", detector.hardware, [Chip(0), Chip(1)], None)
    assert_chips_differ(stream(signals_v), (2, 8, 2))
    assert detector.cost(detector.hardware, {}).power_w > 0


@checks("class EarlyDetection")
def _a_task(example, printed):
    labels, episodes = example.EarlyDetection("early", {}).label(None, np.arange(30.0), 1, np.array([[10, 20.0]]), 1)
    assert np.flatnonzero(labels).tolist() == list(range(10, 20))
    assert np.flatnonzero(episodes == UNUSED).tolist() == list(range(16, 20))  # more than 5 s after the onset


@checks("c_element(bits)")
def _bayes_rule(example, printed):
    assert float(example.output.float().mean()) == pytest.approx(0.224 / (0.224 + 0.036), abs=0.02)


@checks("ChargeTrapBank(")
def _charge_traps(example, printed):
    assert (example.current_a.shape, example.currents_a.shape) == ((4, 500), (4, 32, 2, 2))
    assert example.currents_a.requires_grad


@checks("print(crossbar_cost(")
def _a_cost(example, printed):
    usual = example.crossbar_cost(example.analog, torch.randn(1, 200), {})
    assert 0 < float(re.search(r"'cost/power_w': ([^,]+)", printed)[1]) != usual.power_w
    assert all(f"cost/{key}" in printed for key in ("area_mm2", "latency_s", "energy_j"))


@checks("crossbar.finetune(")
def _training_on_chips(example, printed):
    assert_chips_differ(example.logits, (20, 128, 2))
    for model in (example.analog, example.tuned, example.trained, example.adapted):
        assert (model.eval()(example.x[384:]).argmax(dim=-1) == example.labels[384:]).float().mean() > 0.7
    assert [type(layer) for layer in example.trained] == [type(layer) for layer in example.model]


@checks("class Filament")
def _a_cell_model(example, printed):
    layer, x = torch.nn.Linear(20, 4), torch.randn(64, 20)
    outputs = []
    for hardware in (example.hardware, CrossbarHardware(write_sigma=0)):
        crossbar.calibrate(analog := crossbar.convert(layer, hardware), x)
        outputs.append(crossbar.run_on_chips(analog, x, chips=2))
    assert not torch.equal(*outputs)


@checks("Amplifiers(FrontEnd(")
def _amplifiers(example, printed):
    assert_chips_differ(example.signals_v, (2, 8, 4, 512))


@checks("hwtrain.train(")
def _a_run_from_python(example, printed):
    summary = example.run.summary
    assert printed.split()[-2:] == [str(summary["hardware/score"]), str(summary["hardware/yield"])]
    assert example.again.summary == summary
    assert Path("runs/rhythm/report.html").exists()
    assert_chips_differ(example.logits, (20, 8, 2))


@checks("RramSensor(")
def _rram_devices(example, printed):
    assert (example.reads_ohm.shape, len(example.change)) == ((1, 4), 8)
    assert example.change.abs().max() > 0


@checks("SpikingLayer(")
def _spiking_neurons(example, printed):
    assert (example.spikes.shape, example.spikes.unique().tolist()) == ((8, 32, 2000), [0, 1])
    assert any(each.grad is not None and each.grad.any() for each in example.layer.parameters())


@checks("def write_recording")
def _the_tutorials_recordings(example, printed):
    paths = [Path("new.edf"), *Path("synthetic-eeg").glob("*/*.edf")]
    assert [edfio.read_edf(path).duration for path in paths] == [600] * 7
    assert [path.with_name(f"{path.stem}_events.tsv").read_text().count("sz") for path in paths] == [3] * 7


@checks("class LeakyBank")
def _a_device(example, printed):
    assert_chips_differ(example.by_chip, (20, 8, 4))
    assert example.bank.gain.grad.all()
    example.bank.hardware = example.bank.hardware.without_faults()
    assert_close(*(example.bank(example.signals_v, Chip(index)) for index in range(2)))


@checks("class Net(")
def _a_network(example, printed):
    assert example.Net(n_chans=3, n_outputs=2)(torch.randn(5, 3, 64)).shape == (5, 2)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", EXAMPLES)
def test_a_python_example_does_what_it_promises(name, tmp_path, monkeypatch, capsys):
    found = [check for phrase, check in CHECKS.items() if phrase in EXAMPLES[name]]
    assert found, "this example needs a check"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "example", example := ModuleType("example"))  # dataclasses look their module up
    exec(EXAMPLES[name], vars(example))
    printed = capsys.readouterr().out
    for check in found:
        check(example, printed)


def test_every_check_has_its_example():
    assert [phrase for phrase in CHECKS if not any(phrase in code for code in EXAMPLES.values())] == []


@pytest.mark.parametrize(
    ("kind", "page"), [(CrossbarHardware, "crossbar"), (SpikingHardware, "spiking"), (StochasticHardware, "bayes")]
)
def test_every_hardware_field_is_explained(kind, page):
    text = (ROOT / f"docs/{page}.md").read_text()
    assert [field.name for field in fields(kind) if field.name not in text] == []


def test_the_readmes_links_lead_somewhere():
    """`mkdocs build --strict` checks the links of the other pages."""

    def leads(path, anchor):
        target = ROOT / (path or "README.md")
        if not (anchor and target.exists()):
            return target.exists()
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
        return anchor in [re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings]

    links = re.findall(r"\]\(([\w/.-]*)#?([\w-]*)\)", (ROOT / "README.md").read_text())
    assert links
    assert [link for link in links if not leads(*link)] == []
