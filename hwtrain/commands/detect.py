"""`hwtrain detect`: find events in a recording with a saved run's model, on one chip."""

from hwtrain.config.access import Config
from hwtrain.runs.saved import open_trusted
from hwtrain.training.corpus import task_kind


class Job:
    """The detection of events in one recording. The work is done by the `detect_job` of the saved run's task."""

    def __init__(self, config: Config) -> None:
        saved = open_trusted(config)
        kind = task_kind(saved.task().kind)
        job = kind.detect_job(config, saved, kind.event_type(str(saved.data["positive"])))
        self.run, self.inputs = job.run, getattr(job, "inputs", {})  # a user's own job may name none
