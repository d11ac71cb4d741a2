"""Everything that a config describes, built and checked before the long work starts."""

import hashlib
from collections.abc import Collection, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import torch

from hwtrain.chips import Hardware, derive_seed, seeded
from hwtrain.config.access import REOPENING_KEYS, STUDY_KEYS, Config, build, differences, flatten, locate, section
from hwtrain.errors import UserError, check_integer, check_keys, check_number, unknown_key
from hwtrain.evaluation.score_settings import Rules, check_scoring, rules_for
from hwtrain.evaluation.splits import Fold, Split, check_split, choose_split, make_folds
from hwtrain.parallel.cores import threads_of
from hwtrain.recordings.annotations.targets import understood
from hwtrain.report.caveats import model_caveats, signal_caveats
from hwtrain.runs.inputs import input_digests
from hwtrain.runs.rereading import reread
from hwtrain.runs.saved import SavedRun, load_weights, model_name, open_trusted, read_split, weights_path
from hwtrain.tracking.loggers import check_logger
from hwtrain.training.abilities import HasFingerprint
from hwtrain.training.corpus import Corpus, Task
from hwtrain.training.detector import Baseline, Detector
from hwtrain.training.processes import Process
from hwtrain.training.trainers import SCHEDULE_KEYS, Trainers
from hwtrain.utils.memory import check_fits
from hwtrain.utils.notes import collecting, tolerating

_BYTES_FOR_A_CHIP = 2000
_FREE_AFTER_TRAINING = (
    "name",
    "out",
    "seed",
    "chips",
    "yield_margin",
    "processes",
    "threads",
    "score",
    "scoring",
    "cost",
    "data.root",
    "data.subject_table",
    "data.events",
    "data.columns",
    "hardware",
    "trainer",
    "logger",
)


class Study:
    """A corpus, a kind of model, and the hardware to score it on."""

    split: Split  # whoever makes or reads the folds sets these two
    seen_before = 0
    trained_on: Task | None = None  # a saved run's task, for which its models were built

    def __init__(self, config: Config, extra_keys: Collection[str] = (), process: Process | None = None) -> None:
        check_keys("", config, [*STUDY_KEYS, *extra_keys])
        check_integer("seed", config.get("seed"), 0)
        threads_of(config)
        check_integer("chips", config.get("chips"), 1)
        check_fits(_BYTES_FOR_A_CHIP * config["chips"], f"the scores of chips={config['chips']}", "Use fewer.")
        check_number("yield_margin", config.get("yield_margin"), at_least=0, at_most=1)
        check_split(section(config, "cv"))
        check_logger(config)
        check_scoring(section(config, "scoring"))
        self.config = config
        self.hardware_notes: list[str] = []
        with collecting(self.hardware_notes):
            self.hardware: Hardware = build(config, "hardware")
        self.trained_for = self.hardware
        self.trainers = self.trained_by = Trainers(section(config, "trainer"), process)
        self.corpus: Corpus = build(config, "data")

    def new_detector(self, fold: int | None, task: Task | None = None) -> Detector:
        """Return an untrained model with a fold's seeded initial weights. None is the final model."""
        with seeded(derive_seed(self.config["seed"], model_name(fold), "initial"), torch.device("cpu")):
            detector: Detector = build(
                self.config, "model", task or self.trained_on or self.corpus.task, self.trained_for
            )
        return detector

    def saved_detector(self, folder: Path, fold: int | None) -> Detector:
        """Return a fold's model from a run's folder, on this study's device."""
        return load_weights(self.new_detector(fold), weights_path(folder, fold)).to(self.trainers.device)

    def new_baseline(self) -> Baseline:
        """Return the baseline that the settings name, not yet fitted."""
        baseline: Baseline = build(self.config, "baseline", self.corpus.task)
        return baseline

    def check_batch_fits(self, detector: Detector) -> None:
        """Raise a `UserError` if a training batch cannot fit in the device's memory."""
        training, device = self.corpus.epochs(None), self.trainers.device
        windows = training.batch_size if training.balanced_batches else min(training.batch_size, len(training.windows))
        limit = torch.cuda.get_device_properties(device).total_memory if device.type == "cuda" else None
        least_bytes = windows // self.trainers.process.count * detector.bytes_per_window
        check_fits(least_bytes, f"a batch of {windows:,} windows", "Lower data.batch_size, or the model's size.", limit)

    def choose_split(self, folds: int | None) -> None:
        """Divide the windows into so many folds, in the way that the `cv` settings ask for."""
        cv = self.config["cv"]
        self.split = choose_split(self.corpus, cv["split"], folds, self.config["seed"], cv.get("keep_related", False))

    def folds(self) -> list[Fold]:
        """Return the folds of the study's split."""
        return make_folds(self.corpus, self.split.window_folds, self.config["seed"])

    def digest(self, detector: Detector | None = None) -> str:
        """Return a digest of the data, its folds, the tables and a user's network, as this process has read them."""
        network = detector.fingerprint() if isinstance(detector, HasFingerprint) else None
        known = self.corpus.fingerprints(), network, input_digests(self.config)
        return hashlib.sha256(repr(known).encode() + self.split.window_folds.numpy().tobytes()).hexdigest()

    def check_digest(self, digest: str, detector: Detector | None = None) -> None:
        """Raise a `UserError` unless this study has read the same as the one in another process that gave `digest`."""
        if self.digest(detector) != digest:
            raise UserError("the data or the network is not the same when it is read again.")

    @cached_property
    def rules(self) -> Rules:
        """How predictors are scored on this corpus, with its split."""
        return rules_for(self.corpus, self.split.name, self.config.get("score"), self.config["scoring"])

    @cached_property
    def data_description(self) -> dict[str, Any]:
        """What reports and results.json say of the data, its split and the training."""
        corpus, split, episodes = self.corpus, self.split, self.corpus.windows.episodes
        detector = self.new_detector(None)
        return {
            "title": corpus.title,
            "synthetic": corpus.synthetic,
            "classes": list(corpus.classes),
            "positive": corpus.classes[corpus.positive],
            "recordings": len(corpus.recordings),
            "windows": len(corpus.windows),
            "task": corpus.task.kind,
            "labels": corpus.label_tally(),
            "channels": list(corpus.task.channels),
            "sample_rate_hz": corpus.task.sample_rate_hz,
            "window_s": corpus.task.window_s,
            "events": len(episodes[episodes >= 0].unique()),
            "folds": int(split.window_folds.max()) + 1,
            "split": split.name,
            "optimistic": split.is_optimistic(corpus) or self.seen_before > 0,
            "offline": detector.offline,
            "device": self.trainers.device_name,
            "notes": [
                *model_caveats(detector, self.hardware),
                *signal_caveats(detector.front_end_on(self.hardware), corpus.windows.sample()),
                *split.notes(corpus),
                *self._fold_notes(),
                *corpus.notes,
                *self.hardware_notes,
                *self.rules.notes,
                *self._training_notes(detector),
            ],
        }

    def understood(self) -> list[str]:
        """Return sentences on the labels, the channels and the rate in use, to be read before the work starts."""
        return understood(self.corpus.label_tally(), self.corpus.task.channels, self.corpus.task.sample_rate_hz)

    def _fold_notes(self) -> list[str]:
        asked, made = self.config["cv"]["folds"], int(self.split.window_folds.max()) + 1
        return [f"cv.folds={asked} was lowered to {made}, which is all that the data fills."] * (made < (asked or 0))

    def _training_notes(self, detector: Detector) -> list[str]:
        notes, transfer = self.trained_by.notes(detector), self.config["transfer"]
        if transfer["run"] is not None:
            origin = Path(transfer["run"]).name
            notes.append(f"It started from {origin}, whose last layers were retrained for {transfer['epochs']} epochs.")
        if self.seen_before:
            notes.append(f"The scores are optimistic: that run was trained on {self.seen_before} of these recordings.")
        return notes


def reopen(config: Config, extra_keys: Sequence[str] = ()) -> tuple[Study, list[Fold], list[Detector]]:
    """Return a study with the hardware that `config` asks for, and a saved run's folds and their models."""
    run = open_unchanged(config, extra_keys)
    with tolerating(run.has_earlier_readers()):
        study = Study(config, (*REOPENING_KEYS, *extra_keys))
    study.trained_for, study.trained_on, study.seen_before = run.hardware(), run.task(), run.seen_before()
    if run.has_earlier_readers() and not study.corpus.synthetic:
        study.corpus, study.split = reread(run, config)
    else:
        study.split = read_split(run.folder, study.corpus)
    schedule = {key: value for key, value in run.config["trainer"].items() if key in SCHEDULE_KEYS}
    study.trained_by = Trainers(schedule)
    folds, _ = study.folds(), study.rules  # which checks them
    return study, folds, [study.saved_detector(run.folder, fold.number) for fold in folds]


def open_unchanged(config: Config, extra_keys: Sequence[str] = ()) -> SavedRun:
    """Return the run that `config` names, if `config` changes only settings that training does not depend on."""
    run, extra_keys = open_trusted(config), (*REOPENING_KEYS, *extra_keys)
    check_keys("", config, [*STUDY_KEYS, *extra_keys])
    in_model = [
        f"model.{key}" for key in getattr(locate("model", run.config["model"]["_target_"]), "evaluation_keys", ())
    ]
    for key, (old, _) in differences(run.config, config, (*_FREE_AFTER_TRAINING, *extra_keys, *in_model)).items():
        if key not in dict(flatten(run.config)):
            raise unknown_key(key, dict(flatten(run.config)))
        raise UserError(f"{key} cannot change after training: the run has {key}={old}. Train again to change it.")
    return run
