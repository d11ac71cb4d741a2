"""`hwtrain train`: a model for each fold and one on all the data, then their scores."""

import shutil
from collections.abc import Callable
from pathlib import Path

from lightning.pytorch.loggers import Logger

from hwtrain.chips import derive_seed
from hwtrain.commands.eval import report, score
from hwtrain.errors import UserError, check_flag
from hwtrain.evaluation.predictors import on_trigger_chip, trigger_of
from hwtrain.evaluation.rules import criterion_of
from hwtrain.evaluation.trigger import Trigger
from hwtrain.report.console import print_lines
from hwtrain.report.terminal import Bar, announce
from hwtrain.runs.config import Config, section
from hwtrain.runs.folder import CHECKPOINTS, CONFIG, working_in
from hwtrain.runs.saved import keep_inputs, keep_triggers, model_name, save_weights, weights_path
from hwtrain.runs.study import Study
from hwtrain.runs.subjects import EachSubject
from hwtrain.runs.tracking import tracking
from hwtrain.runs.transfer import Transfer
from hwtrain.runs.wandb_media import Weights
from hwtrain.runs.wandb_runs import Leader
from hwtrain.runs.workers import together
from hwtrain.training.abilities import signal_keys
from hwtrain.training.corpus import Epochs
from hwtrain.training.detector import Detector
from hwtrain.training.fitting import fit
from hwtrain.training.processes import Process, from_first


class Job:
    """A training job: one `Run` or, with `per_subject`, one for each patient."""

    def __init__(self, config: Config) -> None:
        check_flag("per_subject", config["per_subject"])
        if config.get("processes") not in (None, 1) and not config["per_subject"]:
            raise UserError("processes is for per_subject=true and search. For one run, set trainer.devices.")
        self.run = EachSubject(config, _work).run if config["per_subject"] else _work(config)


def _work(config: Config) -> Callable[..., None]:
    return Run(config).run


class Run:
    """One training run, with its settings checked, its data read and its folds made."""

    def __init__(self, config: Config, process: Process | None = None) -> None:
        self.study = study = Study(config, process=process)
        self.transfer = Transfer(config)
        detector = self.transfer.apply(study.new_detector(None))
        self.epochs = {stage: study.trainers.epochs(detector, stage) for stage in detector.stages}
        study.new_baseline()
        criterion_of(study.corpus, config.get("score"))
        detector.eval().account(study.hardware, section(config, "cost"))
        # Only now is the signal read, which can take long.
        study.choose_split(config["cv"]["folds"])
        study.seen_before = self.transfer.recordings_seen(study.corpus)
        self.folds, _ = study.folds(), study.rules  # which checks them
        if any(self.epochs.values()):
            study.check_batch_fits(detector)

    def run(self, folder: Path, leader: Leader | None = None) -> None:
        """Train the models that the folder still lacks, score them, and write the report.

        `leader` is the W&B run of a job that this run is a part of.
        """
        study, config = self.study, self.study.config
        if study.trainers.process.rank:
            self.follow()
            return
        resuming = (folder / CONFIG).exists()
        with working_in(folder, config):
            keep_inputs(folder, config, study.corpus, study.split, study.seen_before, study.new_detector(None))
            with tracking(config, folder, "train", study.corpus.synthetic, leader=leader) as tracker:
                announce("Resuming" if resuming else "Training", study.corpus.title, folder, study.trainers)
                print_lines(*study.understood())
                models = [*range(len(self.folds)), None]
                with together(config, study.trainers), Bar(study.trainers.show_progress) as bar:
                    for position, fold in enumerate(models):
                        if not weights_path(folder, fold).exists():
                            from_first((folder, fold))
                            detector = self._train(folder, fold, tracker.logger, bar.part(position, len(models)))
                            save_weights(detector, weights_path(folder, fold))
                    from_first(None)
                shutil.rmtree(folder / CHECKPOINTS, ignore_errors=True)
                # Scored as they were saved, so that `eval` repeats the scores.
                detectors = [study.saved_detector(folder, fold.number) for fold in self.folds]
                evaluation = score(study, self.folds, detectors)
                final = study.saved_detector(folder, None)
                triggers: dict[int | None, Trigger] = {
                    fold.number: trigger or self._trigger(detector, fold.training)
                    for fold, detector, trigger in zip(self.folds, detectors, evaluation.triggers, strict=True)
                }
                keep_triggers(folder, triggers | {None: self._trigger(final, study.corpus.epochs(None))})
                weights = Weights([weights_path(folder, fold) for fold in models], signal_keys(final))
                report("train", study, evaluation, final, folder, tracker, weights)

    def follow(self) -> None:
        """Train whichever models the first process does."""
        with together(self.study.config, self.study.trainers):
            while work := from_first(None):
                self._train(work[0], work[1], None, Bar(False))

    def _trigger(self, detector: Detector, training: Epochs) -> Trigger:
        """`detect` needs one for every model, even if no events were scored."""
        study = self.study
        predict = on_trigger_chip(detector, list(detector.stages)[-1], study.hardware, training)
        doubt_marks = study.rules.doubt_marks and study.rules.tolerances is not None
        return trigger_of(predict, training.windows, detector.task, detector.alarms, doubt_marks)

    def _train(self, folder: Path, fold: int | None, logger: Logger | None, bar: Bar) -> Detector:
        study, name = self.study, model_name(fold)
        detector = self.transfer.apply(study.new_detector(fold))
        detector.log_prefix = f"{name}/"
        study.corpus.chosen = None if fold is None else ~self.folds[fold].tested
        title = "Final model" if fold is None else f"Fold {fold + 1} of {len(self.folds)}"
        stages = list(self.epochs)

        def on_epochs(stage: str, done: int) -> None:
            share = (stages.index(stage) + done / self.epochs[stage]) / len(stages)
            bar.show(share, f"{title}: {detector.stages[stage]}")

        fit(
            detector,
            study.corpus,
            study.trainers,
            seed=derive_seed(study.config["seed"], name),
            checkpoints=folder / CHECKPOINTS / name,
            logger=logger,
            on_epochs=on_epochs,
        )
        return detector
