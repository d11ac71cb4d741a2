"""What every model must do. The list comes from conf/model, so no model can be left out."""

import copy
import inspect
import os
from dataclasses import replace
from functools import partial
from importlib.resources import files
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from corpora import write_hfos, write_task
from hwtrain.models.hfo_snn.base import Settings
from manual import ROOT, blocks, write_examples
from torch.testing import assert_close

from hwtrain import models
from hwtrain.chips import Chip
from hwtrain.config.compose import compose
from hwtrain.config.spelling import quoted
from hwtrain.errors import UserError
from hwtrain.evaluation import predictors, streaming
from hwtrain.evaluation.cross_validation import evaluate
from hwtrain.evaluation.splits import assign_folds, make_folds
from hwtrain.frontend import WithFrontEnd
from hwtrain.recordings import signal as signal_module
from hwtrain.report.verdict import at_chance_warning
from hwtrain.runs.saved import load_weights, save_weights
from hwtrain.runs.study import Study
from hwtrain.training.detector import Detector
from hwtrain.training.fitting import fit

BUILT_IN = [path.name.removesuffix(".yaml") for path in files("hwtrain.conf").joinpath("model").iterdir()]
USERS_PRESET = os.environ.get("HWTRAIN_TEST_MODEL")
MODELS = [*BUILT_IN, Path(USERS_PRESET).stem if USERS_PRESET else "line_length"]
SHORT = {
    "bayes": ["data.window_s=2"],
    "hfo_snn": ["model.neurons=16", "data.window_samples=128"],
    "torch": ["model.network._target_=networks.Small"],
}
PRESETS = []
TASKS = sorted(path.parent.name for path in (ROOT / "hwtrain/tasks").glob("*/__init__.py"))
MADE_FOR = {"hfo": "hfo_snn", "prediction": "parallel_cnn"}  # other models need not learn these, or accept them
# Every model on every task takes minutes. Without --all, one built-in pair runs, and a user's model on all tasks.
MODELS_AND_TASKS = [
    pytest.param(preset, task, marks=[] if is_quick else [pytest.mark.slow])
    for preset in MODELS
    for task in TASKS
    for is_quick in [(preset, task) == ("parallel_cnn", "segments") or (USERS_PRESET and preset == MODELS[-1])]
]


@pytest.fixture(scope="module", autouse=True)
def _presets(tmp_path_factory):
    """The user's model or, without one, the manual's example."""
    write_examples(ROOT / "docs/add-a-model.md", folder := tmp_path_factory.mktemp("example"))
    presets = Path(USERS_PRESET).absolute().parents[1] if USERS_PRESET else folder / "mine"
    PRESETS[:] = [f"hydra.searchpath=[{quoted(f'file://{presets}')}]"]
    with pytest.MonkeyPatch.context() as patch:
        if not USERS_PRESET:
            patch.syspath_prepend(folder)
        yield


def study_of(model, *overrides):
    short = ["logger=csv", "trainer.max_epochs=3", *SHORT.get(model, [])]
    return Study(compose("train", [f"model={model}", *PRESETS, *short, *overrides]))


def train(study, fold, folder):
    detector = study.new_detector(0)
    fit(detector, study.corpus, study.trainers, chosen=~fold.tested, seed=0, checkpoints=folder)
    return detector


def folds_of(study):
    return make_folds(study.corpus, assign_folds(study.corpus, "recording", 2, 0), 0)


@pytest.fixture(scope="module", params=MODELS)
def model(request):
    return request.param


@pytest.fixture(scope="module")
def trained(model, tmp_path_factory):
    study = study_of(model)
    study.new_detector(None)  # as a run does first: importing a network's module can draw from the seeded numbers
    fold = folds_of(study)[0]
    return study, fold, train(study, fold, tmp_path_factory.mktemp("checkpoints"))


def some_windows(fold):
    """About 40 test windows, spread over the recordings."""
    signals_v = fold.test.sample()
    return signals_v[:: max(1, len(signals_v) // 40)]


def on_chips(detector, fold, chips, signals_v=None):
    signals_v = some_windows(fold) if signals_v is None else signals_v
    with torch.no_grad():
        return detector.on_whole_chips(list(detector.stages)[-1], detector.hardware, chips, fold.training)(signals_v)


def test_every_detector_has_a_config():
    targets = {compose("train", [f"model={model}"])["model"]["_target_"] for model in BUILT_IN}
    assert targets == {f"hwtrain.models.{name}" for name in models.__all__ if name != "simple_baseline"}


@pytest.mark.parametrize("preset", BUILT_IN)
def test_defaults_in_code_equal_the_presets(preset):
    settings = compose("train", [f"model={preset}"])["model"]
    target = getattr(models, settings["_target_"].rpartition(".")[2])
    classes = [Settings] if target is models.spiking_detector else target.__mro__[: target.__mro__.index(Detector)]
    defaults = {
        name: parameter.default
        for each in classes
        for name, parameter in inspect.signature(each).parameters.items()
        if parameter.default is not parameter.empty
    }
    if preset == "parallel_cnn":  # it has only the usual layers, so its preset offers no choice
        del defaults["layers"]
    assert defaults
    assert defaults == {name: settings[name] for name in defaults}


def test_the_manuals_example_is_short():
    assert len(blocks(ROOT / "docs/add-a-model.md", "python")[0].splitlines()) < 60


def test_chips_differ_and_do_not_depend_on_each_other_or_on_the_batch(trained):
    _, fold, detector = trained
    three = on_chips(detector, fold, [Chip(0), Chip(1), Chip(2)])
    assert three.shape == (3, len(some_windows(fold)), 2)
    assert not torch.equal(three[0], three[1])
    assert_close(on_chips(detector, fold, [Chip(2)], some_windows(fold)[:5]), three[2:, :5])


def test_without_faults_a_chip_is_the_software_model(trained):
    study, fold, detector = trained
    first, signals_v = next(iter(detector.stages)), fold.test.sample()
    (perfect,) = detector.on_chips(first, study.hardware.without_faults(), [Chip()], fold.training)(signals_v)
    assert_close(perfect, detector.off_chip(first)(signals_v)[0], rtol=1e-4, atol=1e-4)
    # Training may start a device from a random state, which moves a few decisions.
    assert (perfect.argmax(dim=-1) == detector.logits(signals_v, first).argmax(dim=-1)).float().mean() > 0.9


def running(detector, training, signals_v, pieces=1, hardware=None):
    """The outputs on two chips for windows that follow each other."""
    stream = detector.on_whole_chips(
        list(detector.stages)[-1], hardware or detector.hardware, [Chip(0), Chip(1)], training
    )
    parts = torch.arange(len(signals_v)).tensor_split(pieces)
    with torch.no_grad():
        return torch.cat([stream(signals_v[part], part) for part in parts], dim=1)


def check_causal(detector, training, signals_v):
    whole = running(detector, training, signals_v)
    assert_close(running(detector, training, signals_v, pieces=3), whole, rtol=1e-3, atol=1e-3)
    for kept in (1, len(signals_v) // 2):
        changed = running(detector, training, torch.cat([signals_v[:kept], 1e-4 - 7 * signals_v[kept:].flip(-1)]))
        assert torch.equal(changed[:, :kept], whole[:, :kept])
        assert not torch.equal(changed[:, kept:], whole[:, kept:])
    earlier = running(detector, training, torch.cat([9 * signals_v[:1].flip(-1), signals_v[1:]]))
    assert torch.equal(earlier[:, 1:], whole[:, 1:]) != detector.remembers


def test_later_samples_change_no_earlier_decision_and_state_is_carried(trained):
    _, fold, detector = trained
    assert not detector.offline
    check_causal(detector, fold.training, fold.test.sample()[:12])


def test_the_hfo_network_is_causal_unless_it_says_that_it_is_offline(tmp_path):
    hfos = ["data=folder", "data.task=hfo", f"data.root={write_hfos(tmp_path / 'data')}", "trainer.max_epochs=0"]
    study = study_of("hfo_snn", *hfos)
    fold = folds_of(study)[0]
    detector, signals_v = train(study, fold, tmp_path), fold.test.sample()[:120]
    check_causal(detector, fold.training, signals_v)
    detector.offline = True
    with pytest.raises(AssertionError):
        check_causal(detector, fold.training, signals_v)


def test_an_electrodes_offset_is_not_clipped_away(trained):
    _, fold, detector = trained
    if isinstance(detector, models.BayesDetector):
        pytest.skip("its features include the mean")
    signals_v = fold.test.sample()
    usual, shifted = (running(detector, fold.training, signals_v + level_v).argmax(dim=-1) for level_v in (0, 0.05))
    assert (usual == shifted).float().mean() > 0.9


def test_every_stage_has_gradients(trained):
    _, fold, detector = trained
    for stage in (each for each in detector.stages if each not in detector.fixed_stages):
        detector.zero_grad()
        detector.logits(fold.test.sample(), stage).square().sum().backward()
        gradients = [each.grad for each in detector.parameters() if each.grad is not None]
        assert gradients
        assert all(each.isfinite().all() and each.any() for each in gradients)


def training_steps(detector, training, device):
    """Forward and backward through each stage, as Lightning would call it. Gives the losses."""
    batch = [each.to(device) for each in next(iter(detector.batches(training)))]
    detector, losses = copy.deepcopy(detector).to(device).train(), []
    detector.trainer = SimpleNamespace(num_training_batches=1, world_size=1)
    detector._accuracy.update = lambda *_: None  # torchmetrics counts with bincount, which needs values
    for stage in (each for each in detector.stages if each not in detector.fixed_stages):
        detector.stage = stage
        detector.zero_grad()
        losses.append(detector.training_step(batch, 0))
        losses[-1].backward()
        assert {each.grad.device.type for each in detector.parameters() if each.grad is not None} == {device}
    return losses


def test_a_training_step_reads_no_value_and_leaves_no_tensor_behind(trained):
    _, fold, detector = trained
    assert {each.device.type for each in training_steps(detector, fold.training, "meta")} == {"meta"}


def test_the_hfo_network_trains_on_meta_too(tmp_path):
    hfos = ["data=folder", "data.task=hfo", f"data.root={write_hfos(tmp_path)}"]
    for neuron in ("lif", "dpi"):
        study = study_of("hfo_snn", *hfos, f"model.neuron={neuron}")
        assert len(training_steps(study.new_detector(0), study.corpus.epochs(None), "meta")) == 2


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
def test_mixed_precision_leaves_the_circuit_alone(trained, dtype):
    _, fold, detector = trained
    exact = on_chips(detector, fold, [Chip()])
    with torch.autocast("cpu", dtype):
        assert all(each.isfinite() for each in training_steps(detector, fold.training, "cpu"))
        mixed = on_chips(detector, fold, [Chip()])
    # Only a digital read-out may round.
    assert_close(mixed.float(), exact, rtol=0, atol=0.02 * exact.abs().max() * (mixed.dtype == dtype))


@pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device")
@pytest.mark.filterwarnings("error:The GPU kernel")
def test_a_gpu_trains_it_and_agrees_with_the_cpu(trained):
    _, fold, detector = trained
    assert all(each.isfinite() for each in training_steps(detector, fold.training, "cuda"))
    there = on_chips(copy.deepcopy(detector).cuda(), fold, [Chip()], some_windows(fold).cuda()).cpu()
    assert (there.argmax(dim=-1) == on_chips(detector, fold, [Chip()]).argmax(dim=-1)).float().mean() > 0.97


def test_saved_weights_give_the_same_outputs(trained, tmp_path):
    study, fold, detector = trained
    save_weights(detector, tmp_path / "weights.pt")
    loaded = load_weights(study.new_detector(1), tmp_path / "weights.pt")
    assert torch.equal(on_chips(loaded, fold, [Chip()]), on_chips(detector, fold, [Chip()]))


def test_test_data_has_no_influence_on_the_model(model, trained, tmp_path):
    study = study_of(model)
    for number in trained[1].test.recordings.unique():
        study.corpus.plan.recordings[number].source.signal_v *= -30
    fold = folds_of(study)[0]
    assert not torch.equal(fold.test.sample(), trained[1].test.sample())
    study.corpus.windows.labels[fold.tested] = 0
    weights = train(study, fold, tmp_path).state_dict()
    assert_close(weights, trained[2].state_dict(), rtol=0, atol=0, equal_nan=True)  # spike rates never counted are NaN


def trained_on(model, task, folder, shuffled):
    """A study of a task, and a model for each of its folds. Skips if the model refuses the task."""
    study = study_of(model, *write_task(folder / "data", task, shuffled), "data.balanced_batches=8", "cv.folds=2")
    try:
        study.new_detector(0)
    except UserError as error:
        assert MADE_FOR[task] != model
        pytest.skip(str(error))
    return study, [train(study, fold, folder / str(fold.number)) for fold in study.folds()]


def scored(study, detectors, hardware=None):
    """With so wide a margin, only being no better than chance can fail a chip."""
    settings = {"rules": study.rules, "chips": 2, "yield_margin": 1}
    return evaluate(
        study.corpus, study.folds(), detectors, study.new_baseline(), hardware or study.hardware, **settings
    )


def with_chips_that(detectors, respond):
    """Copies whose chips give `respond(stream, signals_v, run_positions)`."""

    def changed(detector):
        detector = copy.copy(detector)
        sound = detector.on_whole_chips
        detector.on_whole_chips = lambda *arguments: partial(respond, sound(*arguments))
        return detector

    return list(map(changed, detectors))


def check_detect_repeats_the_scores(study, detector, monkeypatch):
    """On the first recording of a fold, since a source of random bits goes on from one recording to the next."""
    fold, last = study.folds()[0], list(detector.stages)[-1]
    chips, recording = fold.chips(study.hardware, 1), study.corpus.recordings[int(fold.test.recordings[0])]
    logits = predictors.on_chips(detector, last, study.hardware, chips, fold.training)(fold.test)[0]
    expected = predictors.scores_of(logits[fold.test.recordings == fold.test.recordings[0]], detector.task.positive)
    monkeypatch.setattr(signal_module, "VALUES_AT_ONCE", 5000)
    stream, task = detector.on_whole_chips(last, study.hardware, chips, None), detector.task
    scan = streaming.scan(study.corpus.plan.signals[recording], task.channels, task, [stream])
    assert scan.scores[0, : len(expected)] == pytest.approx(expected, abs=1e-3)  # a fold may end within it


@pytest.mark.parametrize(("preset", "task"), MODELS_AND_TASKS)
def test_true_labels_are_learned_and_no_dead_or_always_on_chip_works(preset, task, tmp_path, monkeypatch):
    study, detectors = trained_on(preset, task, tmp_path, shuffled=False)
    if not study.corpus.task.features:  # of those, some time is left out of scoring
        check_detect_repeats_the_scores(study, detectors[0], monkeypatch)
    sound = scored(study, detectors).summary()
    if MADE_FOR.get(task, preset) == preset:
        assert min(sound[f"{key}/score"] for key in ("software", "hardware")) > sound["chance/score"] + 0.4
        assert sound["hardware/yield"] == 1

    if isinstance(study.hardware, WithFrontEnd) and not study.corpus.task.features:
        drowned = scored(
            study, detectors, replace(study.hardware, frontend=replace(study.hardware.frontend, noise_v=1.0))
        )
        assert drowned.differences["chance"].value < 0.1
        assert drowned.summary()["hardware/yield"] == 0

    def always(label):
        return lambda stream, *inputs: torch.zeros_like(stream(*inputs)) + 20 * torch.eye(2)[label]

    def deaf(stream, signals_v, *rest):
        return stream(torch.zeros_like(signals_v), *rest)

    for respond in (deaf, always(0), always(1)):
        evaluation = scored(study, with_chips_that(detectors, respond))
        summary = evaluation.summary()
        assert summary["hardware/yield"] == summary.get("events/yield", 0) == 0
        assert evaluation.differences["chance"].sign < 1
        assert summary["hardware/score"] <= summary["chance/score"] + 0.1 * (respond is deaf)


@pytest.mark.parametrize(("preset", "task"), MODELS_AND_TASKS)
def test_shuffled_labels_score_at_chance(preset, task, tmp_path):
    evaluation = scored(*trained_on(preset, task, tmp_path, shuffled=True))
    assert all(score.result.estimate.minus(score.result.chance).sign < 1 for score in evaluation.main_scores)
    assert at_chance_warning(evaluation.yield_criterion)
    assert evaluation.summary()["hardware/yield"] == 0
