"""`hwtrain detect`: a recording through a saved run's model, on one chip."""

from dataclasses import asdict
from pathlib import Path

from hwtrain.commands.detect_hfos import HfoJob
from hwtrain.commands.detecting import Detecting
from hwtrain.errors import UserError, check_names
from hwtrain.evaluation.streaming import scan
from hwtrain.recordings.channels import REPEATED, channel_list, derive, is_excluded, left_out, listed
from hwtrain.recordings.events import names_seizure
from hwtrain.recordings.matching import Matched, check_exclusions, match_channels
from hwtrain.recordings.recording import some_of
from hwtrain.report.event_wording import detection_headline, detection_table
from hwtrain.report.page import render
from hwtrain.report.terminal import Bar, announce, print_detections
from hwtrain.report.trace_plots import trace_figures
from hwtrain.runs.config import Config
from hwtrain.runs.folder import EVENTS, REPORT, finish, working_in
from hwtrain.runs.saved import SavedRun, open_trusted
from hwtrain.runs.tracking import tracking
from hwtrain.training.corpus import HFO, SEGMENTS

_DECIMALS = 2


class Job:
    def __init__(self, config: Config) -> None:
        saved = open_trusted(config)
        self.run = (HfoJob if saved.task().kind == HFO else _EventJob)(config, saved).run


class _EventJob(Detecting):
    """For events that all channels share, such as seizures."""

    def __init__(self, config: Config, saved: SavedRun) -> None:
        super().__init__(config, saved)
        if config["marks"] is not None:
            raise UserError("marks is given, but detect scores only HFOs. Leave it out.")

    def run(self, folder: Path) -> None:
        config, task, trigger = self.config, self.task, self.trigger
        with (
            working_in(folder, config),
            tracking(self.named, folder, "detect", self.saved.data["synthetic"]) as tracker,
        ):
            announce("Detecting", self.source.path.name, folder, self.trainers)
            each_its_own = self.detector.remembers and len(task.channels) == 1
            streams = [self.stream() for _ in range(len(self.channels) if each_its_own else 1)]
            with Bar(self.trainers.show_progress) as bar:
                result = scan(self.signal, self.channels, task, streams, lambda share: bar.show(share, "Detecting"))
            smoothed, events = result.events(trigger)
            self.write_events(folder / EVENTS, events, self._event_type, _DECIMALS)
            data = self.description(result.notes, result.typical_v)
            summary = {"detect/events": len(events), "detect/scored_s": len(result.onsets_s) * task.window_s}
            figures = trace_figures(self.signal, result, smoothed, events, trigger, data)
            headline, table = detection_headline(events, data), detection_table(events, _DECIMALS)
            shown = {"headline": headline, "detections": table, "trigger": trigger, "window_s": task.window_s}
            page = render("detection.html", figures, data, self.named, **shown)
            finish(folder, "detect", config, page, summary, data=data, trigger=asdict(trigger))
            tracker.report(summary, figures)
            print_detections(headline, table, data["notes"], folder / EVENTS, folder / REPORT)

    @property
    def _event_type(self) -> str:
        """A class of segments, such as Bonn's E, is taken for seizures. Events keep their label."""
        label = str(self.saved.data["positive"])
        return "sz" if self.task.kind == SEGMENTS or names_seizure(label) else label

    def match(self, data: Config) -> Matched:
        source, task, wanted = self.source, self.task, channel_list(data["channels"])
        excluded = check_names("data.exclude_channels", data["exclude_channels"])
        check_exclusions([source], [*wanted, *task.channels], excluded)
        # Numbers in one file say nothing about those in another.
        earlier = check_names("data.exclude_channels", self.saved.config["data"].get("exclude_channels"))
        earlier = [name for name in earlier if not any(is_excluded(each, [name]) for each in wanted)]
        earlier = [name for name in earlier if not (source.named and name.isdigit())]
        if self.detector.any_channels or len(task.channels) == 1:
            if not wanted and task.montage and None not in derive(source, task.channels):
                wanted = list(task.channels)
            return match_channels([source], wanted, [*excluded, *earlier])
        if not wanted and None not in derive(source, task.channels):
            wanted = list(task.channels)
        by_name = list(task.channels) == wanted
        numbered = not source.named or all(name.isdigit() for name in task.channels)
        if not wanted and not numbered:
            lacking = [
                name for name, each in zip(task.channels, derive(source, task.channels), strict=True) if not each
            ]
            raise UserError(
                f"the model reads a fixed montage, and {source.path} has no {some_of(lacking)}: it has "
                f"{some_of(listed(source))}. Give data.channels to put {len(task.channels)} others in their place."
            )
        if not wanted and len(listed(source)) == len(task.channels) and {*left_out(source).values()} == {REPEATED}:
            wanted = list(listed(source))  # an array that was cut from such a file has the repeats too
        matched = match_channels([source], wanted, excluded if by_name else [*excluded, *earlier])
        if len(matched.names) != len(task.channels):
            raise UserError(
                f"the model reads a fixed montage of {len(task.channels)} channels, but {len(matched.names)} of the "
                f"{len(listed(source))} in {source.path} are chosen. Name {len(task.channels)} in data.channels."
            )
        return matched if by_name else matched._replace(notes=["The channels were matched by position, not by name."])
