"""A user's network through the three stages. The contract suite covers it too."""

import networks
import pytest
import torch
from corpora import write_chbmit
from torch.testing import assert_close

from hwtrain.chips import Chip
from hwtrain.config.compose import compose, for_hydra
from hwtrain.crossbar.convert_model import array_of
from hwtrain.runs.saved import load_weights, save_weights
from hwtrain.runs.study import Study
from hwtrain.training.fitting import fit


def study_of(target, *settings):
    settings = ["model=torch", f"model.network._target_={target}", "logger=csv", *settings]
    settings += ["data.subjects=1"] * ("data=chbmit" not in settings)
    return Study(compose("train", [for_hydra(setting, False) for setting in settings]))


def trained(study, folder):
    fit(detector := study.new_detector(0), study.corpus, study.trainers, seed=0, checkpoints=folder)
    return detector


def parts(detector):
    return {part["name"]: part for part in detector.placement["digital"]}


def test_it_gets_the_datas_sizes_and_its_own_arguments():
    activation = "model.network.activation={_target_:torch.nn.Tanh,_partial_:true}"
    network = study_of("networks.Small", "model.network.width=3", activation).new_detector(0).float_network
    assert (network.sfreq, network.convolution.weight.shape, network.head.out_features) == (128, (3, 1, 5), 2)
    assert isinstance(network.activation, torch.nn.Tanh)


def test_a_registered_layer_goes_on_crossbars_unless_that_is_switched_off():
    default, digital = (
        study_of("networks.with_a_registered_layer", *settings).new_detector(0)
        for settings in ([], ["model.registered_layers=false"])
    )
    assert "1" not in parts(default)
    assert parts(digital)["1"]["reason"] == "model.registered_layers is false"


def test_only_an_input_that_cannot_be_negative_gets_an_unsigned_dac():
    for activation, signed in (("ReLU", False), ("ELU", True)):
        setting = f"model.network.activation={{_target_:torch.nn.{activation},_partial_:true}}"
        network = study_of("networks.Small", setting).new_detector(0).qat_network
        assert (network.convolution.input_quant.is_signed, network.head.input_quant.is_signed) == (True, signed)


def test_multiplications_are_counted_as_by_hand():
    detector = study_of("networks.Small").new_detector(0)
    convolution, norm, head = 4 * 5 * 60, 4 * 60, 4 * 2
    assert detector.placement["multiplications"] == convolution + norm + head
    assert detector.placement["crossbar_share"] == pytest.approx((convolution + head) / (convolution + norm + head))
    assert {name: part["multiplications"] for name, part in parts(detector).items()} == {"norm": norm}


def test_what_is_listed_as_digital_is_what_runs_so():
    detector = study_of("networks.Awkward", "model.layers=usual").new_detector(0)
    analog = {layer.name for layer in array_of(detector.hardware_network).layers}
    assert analog == {
        "lazy",
        "merged.first",
        "merged.second",
        "attention.linear1",
        "attention.linear2",
        "twice",
        "head",
    }
    digital = parts(detector)
    assert digital["recurrent"]["multiplications"] >= 2 * 3 * 4 * (3 + 4)  # two steps of three gates
    assert digital["attention.self_attn"]["multiplications"] >= 2 * 4 * 4 * 4 + 2 * 2 * 2 * 4
    assert "never calls" in digital["unused"]["reason"]
    assert any("merged" in note for note in detector.notes)

    everything = study_of("networks.Awkward").new_detector(0)
    assert everything.placement["multiplications"] == detector.placement["multiplications"]
    for name, on_crossbars in (("recurrent", 2 * 3 * 4 * (3 + 4)), ("attention.self_attn", 2 * 4 * 4 * 4)):
        assert parts(everything)[name]["multiplications"] == digital[name]["multiplications"] - on_crossbars

    unlike_its_chain = study_of("networks.Awkward", "model.network.gain=2").new_detector(0)
    assert parts(unlike_its_chain)["merged"]["multiplications"] >= 2 * 64 * 3
    assert "never calls" in parts(unlike_its_chain)["merged.first"]["reason"]


@pytest.mark.parametrize("target", ["networks.Small", "networks.Awkward"])
def test_on_ideal_hardware_every_stage_is_the_float_network(target, tmp_path):
    study = study_of(target, "hardware=ideal", "trainer.max_epochs=1")
    detector, signals_v = trained(study, tmp_path), study.corpus.windows.sample()
    with torch.no_grad():
        software = detector.logits(signals_v, "float")
        assert software.shape == (len(signals_v), 2)
        assert_close(detector.logits(signals_v, "qat"), software, rtol=1e-4, atol=1e-4)
        on_chips = detector.on_chips("hardware", study.hardware, [Chip(0), Chip(1)], None)
        assert_close(on_chips(signals_v), torch.stack([software] * 2), rtol=1e-4, atol=1e-4)
        assert_close(on_chips(signals_v[:1])[1], software[:1], rtol=1e-4, atol=1e-4)


def test_later_stages_leave_the_software_model_alone_and_chips_freeze_the_statistics(tmp_path):
    short, long = (
        trained(study_of("networks.Small", f"model.epochs={{float:1,qat:{k},hardware:{k}}}"), tmp_path / str(k))
        for k in (0, 2)
    )
    assert_close(short.float_network.state_dict(), long.float_network.state_dict(), rtol=0, atol=0)
    assert torch.equal(long.hardware_network.norm.running_mean, long.qat_network.norm.running_mean)
    assert not torch.equal(long.hardware_network.norm.weight, long.qat_network.norm.weight)


def test_an_awkward_network_trains_and_is_retrained_for_a_chip(tmp_path):
    study = study_of("networks.Awkward", "trainer.max_epochs=1", "hardware.repair=finetune", "model.finetune_steps=1")
    detector, training = trained(study, tmp_path), study.corpus.epochs(None)
    with torch.no_grad():
        logits = detector.on_chips("hardware", study.hardware, [Chip(0), Chip(1)], training)(training.windows.sample())
    assert logits.isfinite().all()
    assert not torch.equal(*logits)
    save_weights(detector, tmp_path / "weights.pt")
    assert_close(load_weights(study.new_detector(1), tmp_path / "weights.pt").state_dict(), detector.state_dict())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["EEGNet", "ShallowFBCSPNet"])
def test_braindecodes_networks_run_mostly_on_crossbars(name, tmp_path):
    pytest.importorskip("braindecode.models")
    write_chbmit(tmp_path / "data", [(4, 8), (16, 20)], files=2, seconds=12)
    data = "data=chbmit", f"data.root={tmp_path}/data", "data.channels=[F7-T7,T7-P7]", "data.balanced_batches=1"
    study = study_of(f"braindecode.models.{name}", *data, "data.window_samples=128", "trainer.max_epochs=1")
    detector, signals_v = trained(study, tmp_path), study.corpus.windows.sample()
    assert detector.placement["crossbar_share"] > 0.5
    with torch.no_grad():
        perfect = detector.on_chips("float", study.hardware.without_faults(), [Chip()], study.corpus.epochs(None))
        assert_close(perfect(signals_v)[0], detector.logits(signals_v, "float"), rtol=1e-3, atol=1e-3)


def test_a_backbone_that_a_function_reuses_is_copied_for_each_fold_and_noted(tmp_path):
    before = networks.BACKBONE.weight.clone()
    detector = trained(study_of("networks.on_a_backbone", "trainer.max_epochs=1"), tmp_path)
    assert torch.equal(networks.BACKBONE.weight, before)
    assert not torch.equal(detector.float_network[1].weight, before)
    assert "that 1.weight was given with" in detector.notes[0]
    assert detector.qat_network[4].input_quant.is_signed  # the batch norm subtracts a mean from the ReLU's outputs
    assert study_of("networks.Small").new_detector(0).notes == []


@pytest.mark.parametrize("outputs", [1, 2])
def test_probabilities_are_turned_back_into_logits(outputs):
    detector, x = (
        study_of("networks.with_probabilities", f"model.network.outputs={outputs}").new_detector(0),
        torch.randn(5, 1, 64),
    )
    first, last = detector.float_network
    assert_close(detector.float_network(x).softmax(dim=1)[:, 1], last(first(x))[:, -1])


def test_an_fft_counts_as_digital_work():
    assert parts(study_of("networks.Spectral").new_detector(0))[""]["multiplications"] == 64 * 6
