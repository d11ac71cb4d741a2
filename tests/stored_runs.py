"""The jobs whose folders are kept in tests/format-1-full and the later tests/format-N, all on synthetic data.

A new format gets a new folder, and the existing ones are never written again. The folders record where they were made,
so make them in /runs and move them: `cd tests && python stored_runs.py /runs`.
"""

import shutil
import sys
from pathlib import Path

import torch
from corpora import eeg_uv, write_edf, write_events

import hwtrain
from hwtrain.cli import main

_QUICK = ["cv.folds=2", "chips=2", "trainer.max_epochs=2", "trainer.enable_progress_bar=false", "logger=csv"]
_SEGMENTS = ["data.subjects=2", "data.duration_s=4", *_QUICK]
_LONGER = ["trainer.max_epochs=8", "data.batch_size=16"]  # a model at chance would repeat its score whatever changed
MODELS = {
    "parallel_cnn": ["model.filters=4", *_SEGMENTS, *_LONGER],
    "hfo_snn": ["model=hfo_snn", "model.neurons=16", "data.window_samples=64", *_SEGMENTS, *_LONGER],
    "ctm_reservoir": ["model=ctm_reservoir", "model.devices=2", "model.reads=2", "data.window_s=1", *_SEGMENTS],
    "rram_sensor": ["model=rram_sensor", "model.strategy=3", *_SEGMENTS],
    "bayes": ["model=bayes", "model.bins=8", "data.window_s=1", *_SEGMENTS],
}
PATIENTS = ["model=bayes", "model.bins=8", "data=folder", "data.window_s=1", "per_subject=true", *_QUICK]
SEARCH = [*MODELS["bayes"], "search.candidates=2", "search.validations=1", "cv.folds=3"]
ABLATION = ["ablation.axes={adc_bits:[2,4]}", "trainer.enable_progress_bar=false"]


def write_patients(root):
    """Two patients with two recordings each, and two seizures in each recording."""
    for seed in range(4):
        seizures, stem = [(10, 20), (40, 50)], f"p{seed // 2}/r{seed % 2}"
        write_edf(root / f"{stem}.edf", eeg_uv(seed, 1, 60, 64, seizures), 64, ["C3"])
        write_events(root / f"{stem}_events.tsv", seizures)
    return root


def store(root):
    for name, settings in MODELS.items():
        assert main(["train", *settings, f"out={root / name}"]) == 0
    layers = torch.nn.Conv1d(1, 4, 8, 4), torch.nn.BatchNorm1d(4), torch.nn.ReLU(), torch.nn.AdaptiveAvgPool1d(1)
    network = torch.nn.Sequential(*layers, torch.nn.Flatten(), torch.nn.Linear(4, 2))
    hwtrain.train(*_SEGMENTS, *_LONGER, model=network, out=root / "torch")
    assert main(["train", *PATIENTS, f"data.root={write_patients(root / 'data')}", f"out={root / 'patients'}"]) == 0
    assert main(["search", *SEARCH, f"out={root / 'search'}"]) == 0
    assert main(["ablate", f"run={root / 'parallel_cnn'}", *ABLATION, f"out={root / 'ablation'}"]) == 0
    for folder in [root / "data", *root.rglob("csv")]:  # the tests write the data, and nothing reads logs or reports
        shutil.rmtree(folder)
    for unread in [*root.rglob("report.html"), *root.rglob("resamples.json")]:
        unread.unlink()


if __name__ == "__main__":
    torch.manual_seed(0)
    store(Path(sys.argv[1]))
