"""`hwtrain train`: a model for each fold and one on all the data, then their scores."""

import shutil
import sys
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from lightning.pytorch.loggers import Logger

from hwtrain.chips import derive_seed
from hwtrain.commands.train.per_subject import EachSubject
from hwtrain.commands.train.transfer import Transfer
from hwtrain.config.access import Config, section
from hwtrain.errors import check_flag
from hwtrain.evaluation.predictors import on_trigger_chip, trigger_of
from hwtrain.evaluation.score_settings import criterion_of
from hwtrain.evaluation.trigger import Trigger
from hwtrain.parallel.ddp import distributed_training
from hwtrain.parallel.log_forwarding import ForwardingLogger, LoggerCall
from hwtrain.parallel.pool import Pool, in_this_process, on_one_device, send_message
from hwtrain.report.console import print_lines
from hwtrain.report.terminal import Bar, announce
from hwtrain.runs.early_notes import print_notes
from hwtrain.runs.folder import CHECKPOINTS, CONFIG
from hwtrain.runs.reuse import check_reusable, training_in
from hwtrain.runs.saved import keep_triggers, model_name, save_weights, weights_path
from hwtrain.runs.score_report import score_folds, write_report
from hwtrain.runs.study import Study
from hwtrain.runs.upgrade import upgrade_weights
from hwtrain.tracking.loggers import tracking
from hwtrain.tracking.wandb_media import Weights
from hwtrain.tracking.wandb_runs import ParentRun
from hwtrain.training.abilities import signal_keys
from hwtrain.training.detector import Detector
from hwtrain.training.fitting import fit
from hwtrain.training.processes import Process, broadcast
from hwtrain.training.trainers import Trainers


class Job:
    """A training job: one `Training` or, with `per_subject`, one for each patient."""

    def __init__(self, config: Config) -> None:
        check_flag("per_subject", config["per_subject"])
        job = EachSubject(config, Training) if config["per_subject"] else Training(config)
        self.review, self.run = job.review, job.run


class _Progress(NamedTuple):
    fold: int | None
    share: float
    description: str


class Training:
    """One training run, with its settings checked, its data read and its folds made."""

    folder: Path  # set when the work begins

    def __init__(self, config: Config, process: Process | None = None) -> None:
        trainers = Trainers(section(config, "trainer"), process)
        self.pool = Pool(config, trainers, sys.maxsize)
        if trainers.several and config["processes"] in (None, 1):
            self.pool.count = 1  # the devices train each model together
        elif trainers.several:
            trainers = Trainers(on_one_device(config, trainers)["trainer"])
        self.study = study = Study(config, trainers=trainers)
        self.logger: Logger | None = None
        self.transfer = Transfer(config)
        detector = self.transfer.apply(study.new_detector(None))
        self.epochs = {stage: study.trainers.epochs(detector, stage) for stage in detector.stages}
        study.new_baseline()
        criterion_of(study.corpus, config["score"])
        detector.eval().account(study.hardware, section(config, "cost"))
        # Only now is the signal read, which can take long.
        self.folds, _ = study.folds(), study.rules  # building the rules checks the scoring settings
        self.models = [*range(len(self.folds)), None]
        self.pool.count = min(self.pool.count, len(self.models))
        if any(self.epochs.values()):
            study.check_batch_fits(detector)

    def review(self, folder: Path) -> list[str]:
        """Raise `StartedOtherwise` if the folder holds work on other inputs, and return the notes."""
        check_reusable(folder, self.study)
        return list(self.study.data_description["notes"])

    def run(self, folder: Path, parent: ParentRun | None = None) -> None:
        """Train the models that are not yet in the folder, score them, and write the report.

        `parent` is the W&B run of a job that this run is a part of.
        """
        study, config = self.study, self.study.config
        if study.trainers.process.rank:
            self.follow()
            return
        resuming, self.folder = (folder / CONFIG).exists(), folder
        with (
            training_in(folder, config, study),
            tracking(config, folder, "train", study.corpus.synthetic, parent=parent) as tracker,
        ):
            announce("Resuming" if resuming else "Training", study.corpus.title, folder, study.trainers)
            print_lines(*study.reading_summary())
            print_notes(study.data_description["notes"])
            self.logger = tracker.logger
            with self.pool.working_on(self, _same_run, config, folder, study.digest(), corpus=study.corpus):
                self._train_missing(tracker.logger)
                shutil.rmtree(folder / CHECKPOINTS, ignore_errors=True)
                evaluation = score_folds(self, self.pool)
                triggers = dict(zip(self.models, [*evaluation.triggers, None], strict=True))
                missing = {fold: (fold,) for fold, trigger in triggers.items() if trigger is None}
                chosen = dict(self.pool.results(Training._trigger, missing))
            keep_triggers(folder, {fold: trigger or chosen[fold] for fold, trigger in triggers.items()})
            weights = Weights([weights_path(folder, fold) for fold in self.models], signal_keys(self.final))
            write_report("train", study, evaluation, self.final, folder, tracker, weights)

    def follow(self) -> None:
        """In a DDP process other than the first, join in the training of each model that the first one starts."""
        with distributed_training(self.study.config, self.study.trainers, type(self)):
            while work := broadcast(None):
                self.folder = work[0]
                self._fit(work[1])

    @cached_property
    def detectors(self) -> list[Detector]:
        """Each fold's model as it was saved, so that `eval` repeats the scores."""
        return [self.study.saved_detector(self.folder, fold.number) for fold in self.folds]

    @cached_property
    def final(self) -> Detector:
        """The model that was trained on all the data, as it was saved."""
        return self.study.saved_detector(self.folder, None)

    def _train_missing(self, logger: Logger) -> None:
        shares = {fold: float(weights_path(self.folder, fold).exists()) for fold in self.models}
        descriptions: dict[int | None, str] = {}
        with (
            distributed_training(self.study.config, self.study.trainers, type(self)),
            Bar(self.study.trainers.show_progress) as bar,
        ):

            def on_message(message: LoggerCall | _Progress) -> None:
                if isinstance(message, LoggerCall):
                    message.make(logger)
                    return
                shares[message.fold] = message.share
                if descriptions.get(message.fold) != message.description:  # only a change of stage changes the text
                    descriptions.pop(message.fold, None)
                    descriptions[message.fold] = message.description
                bar.show(sum(shares.values()) / len(shares), next(reversed(descriptions.values())))

            self.pool.on_message = on_message
            # The final model takes longest, so it goes to this process, which starts before the others.
            order = [None, *range(len(self.folds))] if self.pool.count > 1 else self.models
            missing = {fold: (fold,) for fold in order if not shares[fold]}
            for fold, _ in self.pool.results(Training._fit_and_save, missing):
                shares[fold] = 1.0
            broadcast(None)

    def _trigger(self, fold: int | None) -> Trigger:
        """Fit a model's trigger. `detect` needs one for every model, even if no events were scored."""
        study, detector = self.study, self.final if fold is None else self.detectors[fold]
        training = study.corpus.epochs(None) if fold is None else self.folds[fold].training
        predict = on_trigger_chip(detector, list(detector.stages)[-1], study.hardware, training)
        doubt_marks = study.rules.doubt_marks and study.rules.tolerances is not None
        return trigger_of(predict, training.windows, detector.task, detector.alarms, doubt_marks)

    def _fit_and_save(self, fold: int | None) -> None:
        broadcast((self.folder, fold))
        save_weights(self._fit(fold), weights_path(self.folder, fold))

    def _fit(self, fold: int | None) -> Detector:
        study, name = self.study, model_name(fold)
        detector = self.transfer.apply(study.new_detector(fold))
        detector.register_load_state_dict_pre_hook(upgrade_weights)  # for the checkpoints, which Lightning loads
        detector.log_prefix = f"{name}/"
        title = "Final model" if fold is None else f"Fold {fold + 1} of {len(self.folds)}"
        stages = list(self.epochs)

        def on_epochs(stage: str, done: int) -> None:
            share = (stages.index(stage) + done / self.epochs[stage]) / len(stages)
            send_message(_Progress(fold, share, f"{title}: {detector.stages[stage]}"))

        fit(
            detector,
            study.corpus,
            study.trainers,
            chosen=None if fold is None else ~self.folds[fold].tested,
            seed=derive_seed(study.config["seed"], name),
            checkpoints=self.folder / CHECKPOINTS / name,
            logger=self.logger,
            on_epochs=on_epochs,
        )
        return detector


def _same_run(config: Config, folder: Path, digest: str) -> Training:
    """Build the run again in a worker process, and check that it read the same data."""
    run = Training(in_this_process(config))
    run.study.check_digest(digest)
    run.folder, run.logger = folder, ForwardingLogger()
    return run
