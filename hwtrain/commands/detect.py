"""`hwtrain detect`: a recording through a saved run's model, on one chip."""

from hwtrain.config.access import Config
from hwtrain.runs.saved import open_trusted
from hwtrain.training.corpus import task_kind


class Job:
    """A search for events in one recording. The saved run's task does the work."""

    def __init__(self, config: Config) -> None:
        saved = open_trusted(config)
        kind = task_kind(saved.task().kind)
        self.run = kind.detect_job(config, saved, kind.event_type(str(saved.data["positive"]))).run
