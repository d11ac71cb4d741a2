"""The commands `search` and `compare`."""

import html
import json
import shutil

import pytest
import yaml
from corpora import write_sides

from hwtrain.cli import main
from hwtrain.search.trials import Trials
from hwtrain.training.corpus import Corpus

FEW = ["search.candidates=3", "search.tile_sizes=[16,32]", "search.max_tiles=12", "cv.folds=4", "trainer.max_epochs=1"]
TINY = ["data.subjects=2", "data.duration_s=4", "cv.folds=4", "chips=2", "trainer.max_epochs=1", "logger=csv"]
BAYES = ["model=bayes", *TINY, "data.window_s=1", "search.candidates=5", "search.at_once=2", "search.validations=2"]
BRIEFLY = ["search.validations=1", "processes=1", "out=out"]


def without_space(*keys):
    """Leaves only these keys of the CNN's space, by giving the others a value."""
    model = {"pooling": "window", "kernel_sizes": "[8,6]", "filters": 2, "stride": 3, "hidden": "[]"}
    hardware = {"tile_rows": 16, "tile_columns": 8, "dac_bits": 6, "adc_bits": 6, "weight_bits": 6, "readout": "tdm"}
    groups = {"model": model, "hardware": hardware | {"frontend.noise_v": 2.2e-6}}
    return [f"{group}.{key}={value}" for group in groups for key, value in groups[group].items() if key not in keys]


@pytest.fixture
def trainings(monkeypatch):
    """The designs that are trained in this process, and "test" for each look at the test fold."""
    log, validated, tested = [], Trials.validated, Trials.tested
    trained_on, for_training = [], Corpus.for_training

    def noting_windows(self, chosen, batches):
        trained_on.append(chosen)
        return for_training(self, chosen, batches)

    def watched(self, design, *arguments):
        log.append(design)
        trained_on.clear()
        figures, (validations, test) = validated(self, design, *arguments), self.folds
        assert trained_on
        assert not any((chosen & test.tested).any() for chosen in trained_on)
        assert not any(
            (fold.tested & test.tested).any() or (test.tested & ~fold.held_out).any() for fold in validations
        )
        return figures

    monkeypatch.setattr(Corpus, "for_training", noting_windows)
    monkeypatch.setattr(Trials, "validated", watched)
    monkeypatch.setattr(Trials, "tested", lambda *arguments: log.append("test") or tested(*arguments))
    return log


def interrupt_at(monkeypatch, count):
    calls, validated = [], Trials.validated

    def interrupted(*arguments):
        calls.append(arguments)
        if len(calls) == count:
            raise KeyboardInterrupt
        return validated(*arguments)

    monkeypatch.setattr(Trials, "validated", interrupted)


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    folder = tmp_path_factory.mktemp("searched") / "run"
    assert main(["search", *BAYES, "processes=1", f"out={folder}"]) == 0
    return folder


@pytest.mark.slow
def test_algorithm_1_resumes_and_never_chooses_on_the_test_fold(
    hwtrain, small, results, tmp_path, monkeypatch, trainings
):
    interrupt_at(monkeypatch, 2)
    hwtrain("search", *small, *FEW, "processes=1", "out=out", status=130)
    assert "Resuming" in hwtrain("search", *small, *FEW, "processes=1", "out=out").out
    assert trainings.index("test") == 3
    assert trainings[3:] in (["test"], ["test", "test"])
    found = results(tmp_path / "out")
    assert "model.filters=4 hardware.tile_rows=64" in found["data"]["notes"][-1]
    for each in found["candidates"]:
        assert sum(each["design"]["model.kernel_sizes"]) == each["design"]["hardware.tile_rows"] - 2
        assert each["tiles"] <= 12
    best = max(each["validation_score"] for each in found["candidates"])
    assert found["summary"]["search/validation_score"] == best
    assert min(found["candidates"], key=lambda each: (each["energy_j"], -each["validation_score"]))["on_front"]


@pytest.mark.slow
@pytest.mark.usefixtures("_others_do_the_work")
def test_an_interrupted_search_and_one_in_two_processes_find_the_same(
    hwtrain, searched, results, tmp_path, monkeypatch
):
    hwtrain("search", *BAYES, "processes=2", "out=two")
    interrupt_at(monkeypatch, 4)
    hwtrain("search", *BAYES, "processes=1", "out=resumed", status=130)
    hwtrain("search", *BAYES, "processes=1", "out=resumed")
    whole = results(searched)
    assert results(tmp_path / "resumed")["candidates"] == whole["candidates"]
    assert results(tmp_path / "two")["candidates"] == whole["candidates"]


@pytest.mark.slow
def test_it_runs_through_submitit(hwtrain, searched, results, tmp_path):
    hwtrain("search", "-m", "hydra/launcher=submitit_local", *BAYES, "processes=2", "out=sweep")
    assert results(tmp_path / "sweep/0")["candidates"][0]["design"] == results(searched)["candidates"][0]["design"]


def test_the_front_and_the_winners_follow_from_the_validation_fold(searched, results):
    found = results(searched)
    points = [(row["validation_score"], -row["average_power_w"]) for row in found["candidates"]]
    for row, point in zip(found["candidates"], points, strict=True):
        beaten = any(other != point and other[0] >= point[0] and other[1] >= point[1] for other in points)
        assert row["on_front"] != beaten
    summary = found["summary"]
    assert (summary["search/validation_score"], -summary["search/average_power_w"]) == max(points)
    assert summary["search/lean_average_power_w"] == min(
        -power for score, power in points if score >= max(points)[0] - 0.003
    )


def test_the_test_fold_changes_no_candidate(hwtrain, searched, results, tmp_path, monkeypatch):
    validated = Trials.validated

    def with_wrong_test_labels(self, *arguments):
        labels, tested = self.study.corpus.windows.labels, self.folds[1].tested
        labels[tested] = 1 - vars(self).setdefault("true_labels", labels[tested])
        return validated(self, *arguments)

    monkeypatch.setattr(Trials, "validated", with_wrong_test_labels)
    hwtrain("search", *BAYES, "processes=1", "out=out")
    assert results(tmp_path / "out")["candidates"] == results(searched)["candidates"]
    assert (
        results(tmp_path / "out")["summary"]["search/test_accuracy"]
        != results(searched)["summary"]["search/test_accuracy"]
    )


@pytest.mark.parametrize(
    "settings",
    [
        ["model=hfo_snn", "data.window_samples=64"],
        pytest.param(["model=ctm_reservoir", "data.window_s=0.5"], marks=pytest.mark.slow),
        pytest.param(["model=rram_sensor", "model.strategy=3"], marks=pytest.mark.slow),
        pytest.param(["model=torch", "model.network._target_=networks.Small"], marks=pytest.mark.slow),
    ],
    ids=lambda settings: settings[0],
)
def test_every_system_has_a_space_and_its_winner_trains(hwtrain, results, tmp_path, settings):
    out = hwtrain("search", *settings, *TINY, "search.candidates=2", *BRIEFLY).out
    first, second = results(tmp_path / "out")["candidates"]
    assert first["average_power_w"] != second["average_power_w"]
    winner = out.partition("To train it, add: ")[2].splitlines()[0].replace("'", "").split()
    config = yaml.safe_load(hwtrain("train", *settings, *winner, "--cfg").out)
    assert config["hardware"]["frontend"]["noise_v"] == results(tmp_path / "out")["best"]["hardware.frontend.noise_v"]
    assert "search" not in config


@pytest.mark.slow
def test_a_design_that_breaks_a_limit_is_never_trained(hwtrain, results, tmp_path, trainings):
    space = *without_space("readout", "tile_columns"), "search.max_area_mm2=20"
    hwtrain("search", *TINY, *space, *BRIEFLY)
    found = results(tmp_path / "out")
    # A parallel read-out has an ADC of 0.66 mm2 on each column of both tiles.
    large = [{"hardware.tile_columns": columns, "hardware.readout": "parallel"} for columns in (16, 32, 64)]
    assert sorted((row["design"] for row in found["dropped"] if not row["stopped"]), key=str) == large
    assert not any(design in trainings for design in large)
    assert "Only 5 of the designs" in " ".join(found["data"]["notes"])


def test_a_poor_design_stops_after_its_software_model(hwtrain, results, tmp_path):
    # The wider hidden layer takes more power, and at this rate it learns nothing.
    space = (
        "search.space.model.hidden=[[],[64]]",
        "model.learning_rate.float=1e-9",
        "search.at_once=1",
        "search.max_tiles=null",
    )
    data = "data=folder", f"data.root={write_sides(tmp_path / 'data')}", "data.window_s=1", "search.space.channels=null"
    hwtrain("search", *data, *TINY[2:], *without_space("hidden"), "model.hidden=[]", *space, *BRIEFLY)
    (dropped,) = results(tmp_path / "out")["dropped"]
    assert (dropped["design"], dropped["stopped"]) == ({"model.hidden": [64]}, True)


def test_a_yield_that_no_design_reaches_is_said_first(hwtrain, tmp_path):
    dead = *without_space("filters"), "hardware.frontend.noise_v=1", "search.min_yield=0.5", "search.candidates=1"
    assert "Even the best breaks search.min_yield=0.5" in hwtrain("search", *TINY, *dead, *BRIEFLY).out
    assert "breaks a limit" in (tmp_path / "out/report.html").read_text()


def test_the_channels_that_tell_are_kept_and_the_others_cost_nothing(hwtrain, results, tmp_path):
    folder = "data=folder", f"data.root={write_sides(tmp_path / 'data')}", "data.window_s=1", "data.balanced_batches=2"
    hwtrain("search", *folder, *TINY[2:], *without_space(), *BRIEFLY)
    found = results(tmp_path / "out")
    assert [row["design"]["data.channels"] for row in found["candidates"]] == [None, ["C3", "C4"]]
    assert found["lean"] == {"data.channels": ["C3", "C4"]}
    assert found["summary"]["search/lean_test_score"] > 0.9


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["search.max_tiles=1", "search.candidates=1", *without_space("filters")], "max_tiles=1"),
        pytest.param(
            [
                "search.max_tiles=1",
                "search.candidates=1",
                "search.blocks=[1]",
                "search.tile_sizes=[64]",
                "search.first_kernels=[32]",
            ],
            "max_tiles=1",
            marks=pytest.mark.slow,
        ),
        (["model=bayes", "data.window_s=1", "search.tile_sizes=[16]"], "for the parallel CNN"),
        (["model=bayes", "data.window_s=1", "search.max_tiles=3"], "this chip has none"),
        (["search.space.model.filtres=[1,2]"], "Did you mean search.space.model.filters"),
        (["search.space.data.window_s=[1,2]"], "cannot be searched"),
        (["search.space.model.filters=3"], "a list of choices"),
        (["search.space.model.filters=[0]", *without_space("filters"), "model.filters=2"], "model.filters=0"),
        (["search.space.model.filters=[1,2]", "search.blocks=[1]"], "Give one kind"),
        (["search.sampler=tpe", "search.blocks=[1]"], "search.sampler=algorithm_1"),
        (["search.min_yield=90"], "at most 1"),
        (["per_subject=true"], "per_subject=false"),
    ],
)
def test_an_impossible_search_is_refused(hwtrain, settings, words):
    assert words in hwtrain("search", *TINY, *settings, status=2).err


def test_a_typed_setting_stays_fixed_beside_a_typed_space(hwtrain):
    typed = "hardware.frontend.noise_v=3e-6", "model.filters=2", "search.space.hardware={adc_bits:[3]}"
    space = yaml.safe_load(hwtrain("search", *typed, "--cfg").out)["search"]["space"]
    assert ("frontend" in space["hardware"], "filters" in space["model"], space["hardware"]["adc_bits"]) == (
        False,
        False,
        [3],
    )


def test_training_refuses_a_searchs_settings(hwtrain):
    assert "search is not a setting" in hwtrain("train", "search.space.model.filters=[1,2]", status=2).err


def test_a_comparison_warns_of_what_differs(hwtrain, trained_model, results, tmp_path):
    trained = trained_model("bayes")
    other = shutil.copytree(trained, tmp_path / "<b>")
    assert "runs differ" not in hwtrain("compare", trained, other, "out=alike").out
    content = results(other)
    content["data"] |= {"window_s": 9.0, "split": "window", "title": "Other"}
    content["config"]["seed"] = 7
    (other / "results.json").write_text(json.dumps(content))
    assert "seed=0 in run; seed=7 in <b>" in hwtrain("compare", trained, other, "out=unlike").out
    page = (tmp_path / "unlike/report.html").read_text()
    assert all(f"differ in {each}" in page for each in ("data", "window length", "split"))
    assert content["cost"]["leaves_out"][1:20] in html.unescape(page)
    assert "<b>" not in page
    assert "scores no chips" in hwtrain("compare", trained, "alike", status=2).err
