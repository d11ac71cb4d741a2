"""Opening a saved run with its data, to score or cost it under other settings."""

from collections.abc import Sequence

from hwtrain.config.access import REOPENING_KEYS, STUDY_KEYS, Config, differences, locate
from hwtrain.errors import UserError, check_keys, unknown_key
from hwtrain.evaluation.splits import Fold, Split
from hwtrain.runs.pinned_data import pinned_data
from hwtrain.runs.saved import SavedRun, open_trusted
from hwtrain.runs.study import Study
from hwtrain.training.corpus import Task
from hwtrain.training.detector import Detector
from hwtrain.training.trainers import SCHEDULE_KEYS, Trainers
from hwtrain.utils.nested import flatten

_FREE_AFTER_TRAINING = (
    *("name", "out", "seed", "chips", "yield_margin", "processes", "threads", "score", "scoring", "cost"),
    *("data.root", "data.subject_table", "data.events", "data.columns", "data.partial", "data.prefer_tables"),
    *("hardware", "trainer", "logger"),
)
# These decide how ambiguous files are read. They may change only for a run whose digests need not match.
_READING_KEYS = (
    *("data.positive", "data.classes", "data.exclude", "data.sample_rate_hz"),
    *("data.unit", "data.variable", "data.channel_names"),
)


class SavedStudy(Study):
    """The study of a saved run: its own task and folds, on the hardware that `config` asks for."""

    def __init__(self, config: Config, extra_keys: Sequence[str] = ()) -> None:
        self.run = open_unchanged(config, extra_keys)
        super().__init__(config, (*REOPENING_KEYS, *extra_keys))
        record, trainer = self.run.record, self.run.config["trainer"]
        self.trained_for, self.seen_before = self.run.hardware(), record.seen_before
        self.trained_by = Trainers({key: value for key, value in trainer.items() if key in SCHEDULE_KEYS})
        self.split: Split
        if record.digests_must_match or self.corpus.synthetic:
            self.split = record.split_of(self.corpus)
        else:
            self.corpus, self.split = pinned_data(record, config)

    @property
    def task(self) -> Task:
        """The task that the run was trained on."""
        return self.run.task()


def reopen(config: Config, extra_keys: Sequence[str] = ()) -> tuple[Study, list[Fold], list[Detector]]:
    """Return the study of the run that `config` names, its folds, and each fold's model."""
    study = SavedStudy(config, extra_keys)
    folds, _ = study.folds(), study.rules  # building the rules checks the scoring settings
    return study, folds, [study.saved_detector(study.run.folder, fold.number) for fold in folds]


def open_unchanged(config: Config, extra_keys: Sequence[str] = ()) -> SavedRun:
    """Return the run that `config` names, or raise a `UserError` if `config` changes a setting of its training."""
    run, extra_keys = open_trusted(config), (*REOPENING_KEYS, *extra_keys)
    check_keys("", config, [*STUDY_KEYS, *extra_keys])
    model = locate("model", run.config["model"]["_target_"])
    free = [*_FREE_AFTER_TRAINING, *extra_keys, *(f"model.{key}" for key in getattr(model, "evaluation_keys", ()))]
    if not run.record.digests_must_match:
        free += _READING_KEYS
        hardware, trained_for = config["hardware"], run.config["hardware"]
        if trained_for.get("write_table") and hardware.get("write_table") == trained_for["write_table"]:
            trained_for["write_table_unit"] = hardware["write_table_unit"]  # which decides how that table is read
    saved = dict(flatten(run.config))
    for key, (old, _) in differences(run.config, config, tuple(free)).items():
        if key not in saved:
            raise unknown_key(key, saved)
        raise UserError(f"{key} cannot change after training: the run has {key}={old}. Train again to change it.")
    return run
