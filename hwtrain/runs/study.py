"""Everything that a config describes, built and checked before the long work starts."""

from collections.abc import Collection
from functools import cached_property
from pathlib import Path
from typing import Any

import torch

from hwtrain.chips import Hardware, derive_seed, seeded
from hwtrain.config.access import STUDY_KEYS, Config, build, section
from hwtrain.errors import UserError, check_integer, check_keys, check_number
from hwtrain.evaluation.score_settings import ScoreSettings, check_scoring, rules_for
from hwtrain.evaluation.splits import Fold, Split, check_split, choose_split, make_folds
from hwtrain.parallel.cores import threads_of
from hwtrain.recordings.annotations.targets import reading_summary
from hwtrain.report.caveats import model_caveats, signal_caveats
from hwtrain.runs.data_record import DataRecord
from hwtrain.runs.inputs import SHEET_KEYS, code_digests, digest_of, input_digests, own_code
from hwtrain.runs.saved import load_weights, model_name, weights_path
from hwtrain.tracking.loggers import check_logger
from hwtrain.training.abilities import HasFingerprint
from hwtrain.training.corpus import Corpus, Task
from hwtrain.training.detector import Baseline, Detector
from hwtrain.training.trainers import Trainers
from hwtrain.utils.memory import check_fits
from hwtrain.utils.notes import collecting


class Study:
    """A corpus, its folds, a kind of model, and the hardware to score it on.

    The constructor checks the settings and reads no signal. The first use of `split` reads it.

    Attributes:
        hardware: The hardware that the models are scored on.
        trained_for: The hardware that they are trained for. It differs only for a saved run.
        trainers: The `trainer` settings of this job.
        trained_by: The `trainer` settings of the training. They differ only for a saved run.
    """

    def __init__(self, config: Config, extra_keys: Collection[str] = (), trainers: Trainers | None = None) -> None:
        check_keys("", config, [*STUDY_KEYS, *extra_keys])
        check_integer("seed", config.get("seed"), 0)
        threads_of(config)
        check_integer("chips", config.get("chips"), 1)
        check_number("yield_margin", config.get("yield_margin"), at_least=0, at_most=1)
        check_split(section(config, "cv"))
        check_logger(config)
        check_scoring(section(config, "scoring"))
        self.config = config
        self.hardware_notes: list[str] = []
        with collecting(self.hardware_notes):
            self.hardware: Hardware = build(config, "hardware")
        self.trainers = trainers or Trainers(section(config, "trainer"))
        self.corpus: Corpus = build(config, "data")
        self.trained_for, self.trained_by = self.hardware, self.trainers

    @property
    def task(self) -> Task:
        """The task that the models are built for."""
        return self.corpus.task

    @property
    def fold_count(self) -> int | None:
        """The number of folds to make. None leaves it to the data."""
        count: int | None = self.config["cv"]["folds"]
        return count

    @cached_property
    def split(self) -> Split:
        """The division of the windows into folds that the `cv` settings ask for."""
        cv = self.config["cv"]
        return choose_split(self.corpus, cv["split"], self.fold_count, self.config["seed"], cv["keep_related"])

    @cached_property
    def seen_before(self) -> int:
        """How many of the recordings were also in the training data of `transfer.run`, with any labels."""
        if (origin := self.config["transfer"]["run"]) is None:
            return 0
        record, cut = DataRecord(Path(origin)), self.corpus.cut
        known = {*record.digests.values(), *record.signal_digests}
        pairs = zip(cut.digests, cut.signal_digests, strict=True)
        return sum(digest in known or signal[:16] in known for digest, signal in pairs)

    def new_detector(self, fold: int | None, task: Task | None = None) -> Detector:
        """Return an untrained model with a fold's seeded initial weights. None is the final model."""
        with seeded(derive_seed(self.config["seed"], model_name(fold), "initial"), torch.device("cpu")):
            detector: Detector = build(self.config, "model", task or self.task, self.trained_for)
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

    def folds(self) -> list[Fold]:
        """Return the folds of the study's split."""
        return make_folds(self.corpus, self.split.window_folds, self.config["seed"])

    @cached_property
    def network(self) -> str | None:
        """The fingerprint of a user's own network, if there is one."""
        return self._untrained.fingerprint() if isinstance(self._untrained, HasFingerprint) else None

    @cached_property
    def inputs(self) -> dict[str, str]:
        """A digest of each input that the work depends on and that no setting holds, by a phrase for errors.

        None of them depends on where the files lie.
        """
        corpus, task, windows = self.corpus, self.corpus.task, self.corpus.windows
        columns = windows.labels, windows.episodes, windows.onsets_s.round(decimals=3)
        inputs = {
            # A generator rounds differently on another processor, so its code stands for its samples.
            "the recordings": list(corpus.fingerprints().items()) if not corpus.synthetic else None,
            "the classes, the channels or the rate": (task.classes, task.positive, task.channels, task.sample_rate_hz),
            "the subjects": [recording.subject for recording in corpus.recordings],
            "the labels or the times of the windows": [column.numpy().tobytes() for column in columns],
            "the folds": self.split.window_folds.numpy().tobytes(),
            "the network": self.network and (self.network, own_code({*map(type, self._untrained.modules())})),
        }
        with_code = ["model", "hardware", "baseline", *(["data"] if corpus.synthetic else [])]
        return {key: digest_of(value) for key, value in inputs.items()} | code_digests(self.config, with_code)

    def digest(self) -> str:
        """Return one digest of all the inputs, as this process has read them."""
        tables = {key: digest for key, digest in input_digests(self.config).items() if key not in SHEET_KEYS}
        return digest_of((self.corpus.fingerprints(), self.inputs, tables))

    def check_digest(self, digest: str) -> None:
        """Raise a `UserError` unless this process has read the same inputs as the process that computed `digest`."""
        if self.digest() != digest:
            raise UserError("the data or the network is not the same when it is read again.")

    @cached_property
    def _untrained(self) -> Detector:
        return self.new_detector(None)

    @cached_property
    def rules(self) -> ScoreSettings:
        """How predictors are scored on this corpus, with its split."""
        return rules_for(self.corpus, self.split.name, self.config["score"], self.config["scoring"])

    @cached_property
    def data_description(self) -> dict[str, Any]:
        """The description of the data, its split and the training, for the report and results.json."""
        corpus, split, episodes = self.corpus, self.split, self.corpus.windows.episodes
        detector = self._untrained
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

    def reading_summary(self) -> list[str]:
        """Return the lines that are printed before the work starts: the labels, channels and rate in use."""
        return reading_summary(self.corpus.label_tally(), self.corpus.task.channels, self.corpus.task.sample_rate_hz)

    def _fold_notes(self) -> list[str]:
        asked, made = self.config["cv"]["folds"], int(self.split.window_folds.max()) + 1
        if asked is None or made >= asked:
            return []
        return [f"cv.folds={asked} was lowered to {made}, which is all that the data fills."]

    def _training_notes(self, detector: Detector) -> list[str]:
        notes, transfer = self.trained_by.notes(detector), self.config["transfer"]
        if transfer["run"] is not None:
            origin = Path(transfer["run"]).name
            notes.append(f"It started from {origin}, whose last layers were retrained for {transfer['epochs']} epochs.")
        if self.seen_before:
            notes.append(f"The scores are optimistic: that run was trained on {self.seen_before} of these recordings.")
        return notes
