"""`hwtrain detect` for an HFO detector: every channel has its own events."""

from dataclasses import asdict
from pathlib import Path

from hwtrain.commands.detecting import Detecting
from hwtrain.errors import UserError, check_names
from hwtrain.evaluation.hfo_scan import HfoScan, examples_in, scan_hfos, score_scan
from hwtrain.recordings.channels import channel_list, listed, same_channel
from hwtrain.recordings.event_files import read_events
from hwtrain.recordings.hfo_marks import Mark, marked_channels, marks_of, neighbouring_pairs, on_channel
from hwtrain.recordings.matching import Matched, check_exclusions, match_channels
from hwtrain.recordings.recording import counted, some_of
from hwtrain.report.event_wording import detection_headline, detection_table
from hwtrain.report.hfo_plots import hfo_figures
from hwtrain.report.page import render
from hwtrain.report.terminal import Bar, announce, print_detections
from hwtrain.runs.config import Config
from hwtrain.runs.folder import EVENTS, REPORT, finish, working_in
from hwtrain.runs.saved import SavedRun
from hwtrain.runs.tracking import tracking

_DECIMALS = 3


class HfoJob(Detecting):
    def __init__(self, config: Config, saved: SavedRun) -> None:
        super().__init__(config, saved)
        if config["smoothing_s"] is not None:
            raise UserError("smoothing_s is given, but HFO scores are not smoothed. Leave it out.")
        self.kind = str(saved.data["positive"])
        self.marks = None if config["marks"] is None else self._read_marks(Path(config["marks"]))

    def match(self, data: Config) -> Matched:
        """The run's exclusions are not carried over: a channel is often left out of training to be tested here."""
        source, wanted = self.source, channel_list(data["channels"])
        excluded = check_names("data.exclude_channels", data["exclude_channels"])
        pairs = [] if wanted else neighbouring_pairs(source)
        check_exclusions([source], wanted or pairs, excluded)
        matched = match_channels([source], wanted or pairs, excluded)
        matched.notes.extend(["Neighbouring contacts were made into bipolar pairs."] * bool(pairs))
        return matched

    def run(self, folder: Path) -> None:
        config, task = self.config, self.task
        with (
            working_in(folder, config),
            tracking(self.named, folder, "detect", self.saved.data["synthetic"]) as tracker,
        ):
            announce("Detecting", self.source.path.name, folder, self.trainers)
            streams = [self.stream() for _ in self.channels]
            with Bar(self.trainers.show_progress) as bar:
                scan = scan_hfos(
                    self.signal, self.channels, task, streams, self.trigger, lambda share: bar.show(share, "Detecting")
                )
            events, data = scan.events(), self.description(scan.notes)
            self.write_events(folder / EVENTS, events, self.kind, _DECIMALS)
            scores, findings = self._scores(scan)
            summary = {"detect/events": len(events), "detect/scored_s": max(scan.scored_s), **scores}
            rates = dict(zip(self.channels, scan.rates_per_min(), strict=True))
            figures = hfo_figures({"detected": rates}, examples_in(self.signal, scan, self.detector, self.chip), data)
            headline, table = detection_headline(events, data), detection_table(events, _DECIMALS)
            page = render(
                "hfo_detection.html", figures, data, self.named, headline=headline, detections=table, findings=findings
            )
            details = {"trigger": asdict(self.trigger), "rates_per_min": rates}
            details["scored_s"] = dict(zip(self.channels, scan.scored_s, strict=True))
            finish(folder, "detect", config, page, summary, data=data, **details)
            tracker.report(summary, figures)
            print_detections(headline, table, [*findings, *data["notes"]], folder / EVENTS, folder / REPORT)

    def _read_marks(self, path: Path) -> list[Mark]:
        marks = marks_of(read_events(path))
        if len(listed(self.source)) == 1 and len(marked_channels(marks)) < 2:  # its own name is often not the marks'
            marks = [each._replace(channel="") for each in marks]
        elif len(self.channels) > 1 and not all(each.channel for each in marks):
            raise UserError(f"{path} has marks that name no channel. Label them as in ripple_A1-2.")
        if not any(on_channel(marks, name, self.kind)[0] for name in self.channels):
            raise UserError(f"{path} has no {self.kind} on these channels. Check its labels, and data.channels.")
        return marks

    def _scores(self, scan: HfoScan) -> tuple[dict[str, float], list[str]]:
        if self.marks is None:
            return {}, []
        score = score_scan(scan, self.marks, self.kind, self.source.duration_s)
        found, metrics = sum(each.delay_s is not None for each in score.outcomes), score.metrics
        finding = (
            f"It finds {found:,} of {counted(len(score.outcomes), 'mark')} on the marked channels, with a precision of "
            f"{metrics['precision']:.2f} and an F1 of {metrics['f1']:.3f}."
        )
        named = marked_channels(self.marks)
        unread = [name for name in named if not any(same_channel(name, each) for each in self.channels)]
        notes = [f"Marks on {some_of(unread)} were left out, since those channels were not read."] * bool(unread)
        return {f"events/{name}": value for name, value in metrics.items()}, [finding, *notes]
