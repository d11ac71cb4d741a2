"""Each page's commands run in order, on small synthetic stand-ins for their data, and with short schedules."""

import runpy
import shutil
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from corpora import (
    RIPPLES_S,
    eeg_uv,
    hfos_uv,
    write_chbmit,
    write_edf,
    write_events,
    write_hfos,
    write_sides,
    write_swec,
    write_tusz,
)
from manual import PAGES, ROOT, blocks, commands, scripts, write_examples

from hwtrain.reservoir import ChargeTrap

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("_drawn_figures")]

SEIZURES = [(6000, 6040), (13_200, 13_240)]
SHORT = ["chips=1", "cv.folds=2", "trainer.max_epochs=1", "data.balanced_batches=1"]
SMALLER = {  # by what a command holds
    "search": ["search.candidates=1", "cv.folds=3"],
    "per_subject=true": ["processes=1"],
    "experiment=chbmit_seizures": ["processes=1"],
    "experiment=bayes_tusz": ["data.min_seizure_s=10", "data.min_background_s=40", "data.patients=[aaaaaaaa]"],
    "experiment=ctm_online": ["data.subjects=2"],
    "experiment=rram_tones": ["data.sessions=2", "data.duration_s=20"],
    "model=ctm_reservoir": ["data.subjects=2"],
    "model=line_length": ["data.subjects=2"],
    "out=runs/seeds": ["data.subjects=2", "data.duration_s=4", "model.filters=4"],
}


def write_bonn(root):
    root.mkdir()
    for index in range(9):
        letter = "ZFS"[index % 3]
        signal = eeg_uv(index, 1, 4097, 1)[0] * (1 + index % 3)
        np.savetxt(root / f"{letter}{index + 1:03d}.txt", signal, "%d")


def write_folder(root, seizures=((20, 40),), seconds=60, rate_hz=128):
    for seed in range(2):
        write_edf(root / f"{seed}.edf", eeg_uv(seed, 2, seconds, rate_hz, seizures), rate_hz, ["A", "B"])
        write_events(root / f"{seed}_events.tsv", seizures)


def write_pulses(path, charge_trap):
    voltage_v = torch.tensor(([-7.0, -10, -7, -4, -7, -12] if charge_trap else [0.5, 3.5, 0.5, 4, 0.5, -3.5]) * 4)
    current_a = ChargeTrap()(voltage_v, 0.05)[0] if charge_trap else voltage_v / 5000
    rows = np.c_[0.05 * np.arange(len(voltage_v)), voltage_v, current_a]
    np.savetxt(path, rows, delimiter=",", header="time,voltage,current", comments="")


def write_patients(root):
    for seed in range(2):
        write_sides(root / f"chb0{seed}", seed, seizures=2)


CORPORA = {  # the first that a command holds
    "per_subject": write_patients,
    "chbmit_seizures": write_patients,
    "chbmit_predict": lambda root: [
        write_chbmit(root, SEIZURES, files=4, seconds=3600, rate_hz=2, case=f"chb0{k}", seed=k) for k in (1, 2)
    ],
    "chbmit": lambda root: write_chbmit(root, [(4, 8), (16, 20)], files=2, seconds=12),
    "swec": lambda root: write_swec(root, SEIZURES, hours=4, rate_hz=2),
    "bayes_tusz": lambda root: write_tusz(root, seizure_files=2),
    "tusz": write_tusz,
    "experiment=hfo": write_hfos,
    "bonn": write_bonn,
    "prediction": lambda root: write_folder(root, SEIZURES, 14_000, 2),
    "DIR": write_folder,
}


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    @cache
    def written(name):
        CORPORA[name](root := tmp_path_factory.mktemp("corpus") / "data")
        return root

    return written


@pytest.fixture
def typed(hwtrain, corpus, trained, tmp_path, monkeypatch, request):
    """Runs a command of the manual."""
    write_edf(tmp_path / "night.edf", eeg_uv(9, 2, 60, 128, [(20, 40)]), 128, ["A", "B"])
    write_edf(tmp_path / "interval.edf", 5 * hfos_uv(9), 2000, list(RIPPLES_S))

    def run(command, *settings):
        text = " ".join(settings)
        more = ["logger=csv"] if command in ("train", "eval", "ablate", "detect", "cost", "search") else []
        if "memtorch" in text:
            request.getfixturevalue("memtorch")
        if "braindecode" in text:
            pytest.importorskip("braindecode.models")
        if command in ("train", "search"):
            more += [f"data.root={corpus(name)}" for name in CORPORA if name in text][:1] + SHORT
            more += [each for word, own in SMALLER.items() if word in (command, *settings) for each in own]
        if command == "fit-device":
            write_pulses(tmp_path / "pulses.csv", "ctm_reservoir" in text)
        if command == "ablate":
            more += ["chips=1", "ablation.weights=hardware", "ablation.repairs=[offset]"]
        if "submitit_slurm" in text:  # there is no cluster to send it to
            more += ["--cfg"]
        for folder in (Path(each[4:]) for each in settings if each.startswith("run=")):
            if not folder.exists():  # another page trains it
                shutil.copytree(trained, folder)
        hwtrain(command, *(corpus("DIR") if each == "DIR" else each for each in settings), *more)

    return run


@pytest.mark.parametrize("page", [each for each in PAGES if commands(each)], ids=lambda page: page.stem)
def test_a_pages_commands_run(typed, tmp_path, page, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    write_examples(page, tmp_path)
    for script in scripts(page):
        runpy.run_path(script, run_name="__main__")
    for command in commands(page):
        typed(*command)
    assert list(tmp_path.rglob("results.json"))


def test_the_wandb_sweep_file_gives_a_command_that_works(typed, results, tmp_path):
    (sweep,) = map(yaml.safe_load, blocks(ROOT / "docs/wandb.md", "yaml"))
    program, *command, macro = sweep["command"]
    assert (program, macro) == ("hwtrain", "${args_no_hyphens}")
    command.remove("logger.offline=false")
    typed(*command, *(f"{key}={each['values'][0]}" for key, each in sweep["parameters"].items()))
    assert sweep["metric"]["name"] in results(tmp_path / "runs/bonn")["summary"]
