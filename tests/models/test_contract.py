"""What every model must do. The list comes from conf/model, so no model can be left out."""

from importlib.resources import files

import pytest
import torch
from torch.testing import assert_close

from hwtrain import models
from hwtrain.chips import Chip
from hwtrain.evaluation.scoring import evaluate
from hwtrain.evaluation.splits import assign_folds, make_folds
from hwtrain.runs.overrides import compose
from hwtrain.runs.saved import load_weights, save_weights
from hwtrain.runs.study import Study
from hwtrain.training.detector import Detector
from hwtrain.training.fitting import fit

MODELS = [path.name.removesuffix(".yaml") for path in files("hwtrain.conf").joinpath("model").iterdir()]


def study_of(model, *overrides):
    return Study(compose("train", [f"model={model}", "logger=csv", "trainer.max_epochs=3", *overrides]))


def train(study, fold, folder):
    detector, study.corpus.chosen = study.new_detector(0), ~fold.tested
    fit(detector, study.corpus, study.trainers, seed=0, checkpoints=folder)
    return detector


def folds_of(study):
    return make_folds(study.corpus, assign_folds(study.corpus, "recording", 2, 0), 0)


@pytest.fixture(scope="module", params=MODELS)
def model(request):
    return request.param


@pytest.fixture(scope="module")
def trained(model, tmp_path_factory):
    study = study_of(model)
    fold = folds_of(study)[0]
    return study, fold, train(study, fold, tmp_path_factory.mktemp("checkpoints"))


def on_chips(detector, fold, chips, signals_v=None):
    signals_v = fold.test.sample() if signals_v is None else signals_v
    with torch.no_grad():
        return detector.on_chips(list(detector.stages)[-1], detector.hardware, chips, fold.training)(signals_v)


def test_every_detector_has_a_config():
    exported = [getattr(models, name) for name in models.__all__]
    assert {type(study_of(model).new_detector(0)) for model in MODELS} == {
        each for each in exported if issubclass(each, Detector)
    }


def test_chips_differ_and_do_not_depend_on_each_other_or_on_the_batch(trained):
    _, fold, detector = trained
    three = on_chips(detector, fold, [Chip(0), Chip(1), Chip(2)])
    assert three.shape == (3, len(fold.test), 2)
    assert not torch.equal(three[0], three[1])
    assert_close(on_chips(detector, fold, [Chip(2)], fold.test.sample()[:5]), three[2:, :5])


def test_without_faults_a_chip_is_the_software_model(trained):
    study, fold, detector = trained
    first, signals_v = next(iter(detector.stages)), fold.test.sample()
    (perfect,) = detector.on_chips(first, study.hardware.without_faults(), [Chip()], fold.training)(signals_v)
    assert_close(perfect, detector.off_chip(first)(signals_v)[0], rtol=1e-4, atol=1e-4)
    # Training may start a device from a random state, which moves a few decisions.
    assert (perfect.argmax(dim=-1) == detector.logits(signals_v, first).argmax(dim=-1)).float().mean() > 0.9


def test_every_stage_has_gradients(trained):
    _, fold, detector = trained
    for stage in detector.stages:
        detector.zero_grad()
        detector.logits(fold.test.sample(), stage).square().sum().backward()
        gradients = [each.grad for each in detector.parameters() if each.grad is not None]
        assert gradients
        assert all(each.isfinite().all() and each.any() for each in gradients)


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
    assert_close(train(study, fold, tmp_path).state_dict(), trained[2].state_dict(), rtol=0, atol=0)


@pytest.mark.parametrize("shuffled", [False, True])
def test_true_labels_are_learned_and_shuffled_ones_score_at_chance(model, shuffled, tmp_path):
    study = study_of(model, "data.classes=[background,seizure]", "data.batch_size=32", "data.duration_s=16")
    folds, labels = folds_of(study), study.corpus.windows.labels
    if shuffled:
        labels[:] = labels[torch.randperm(len(labels))]
    detectors = [train(study, fold, tmp_path / str(fold.number)) for fold in folds]
    scores = evaluate(study.corpus, folds, detectors, study.new_baseline(), study.hardware, chips=2, yield_margin=0)
    for key in ("baseline", "software", "hardware"):
        assert scores.summary()[f"{key}/accuracy"] == pytest.approx(0.5 if shuffled else 1, abs=0.06)
