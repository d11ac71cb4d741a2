"""`hwtrain detect` for an HFO detector: every channel has its own events."""

from collections.abc import Callable
from pathlib import Path

from hwtrain.config.access import Config
from hwtrain.errors import UserError, check_names
from hwtrain.recordings.annotations.event_files import read_events
from hwtrain.recordings.annotations.hfo_marks import Mark, marked_channels, marks_of, neighbouring_pairs, on_channel
from hwtrain.recordings.channels import channel_list, listed, same_channel
from hwtrain.recordings.checks.plausibility import event_oddities
from hwtrain.recordings.windowing.matching import Matched, check_exclusions, match_channels
from hwtrain.runs.saved import SavedRun
from hwtrain.tasks.coverage import grouped
from hwtrain.tasks.detect_job import DetectJob, Findings
from hwtrain.tasks.hfo.plots import hfo_sections
from hwtrain.tasks.hfo.scan import HfoScan, WarmsUp, examples_in, scan_hfos, score_scan
from hwtrain.utils.notes import collecting, counted, some_of


class HfoJob(DetectJob):
    """The work of `detect` for HFOs. Each channel is scanned by itself, and may be scored against a table of marks."""

    noun, decimals = "HFOs", 3

    def __init__(self, config: Config, saved: SavedRun, event_type: str) -> None:
        super().__init__(config, saved, event_type)
        if config["smoothing_s"] is not None:
            raise UserError("smoothing_s is given, but HFO scores are not smoothed. Leave it out.")
        self.marks = None if config["marks"] is None else self._read_marks(Path(config["marks"]))

    def match(self, data: Config) -> Matched:
        """Return the channels that were asked for, or else bipolar pairs of any neighbouring contacts.

        The run's exclusions are not carried over: a channel is often left out of training to be tested here.
        """
        source, wanted = self.source, channel_list(data["channels"])
        excluded = check_names("data.exclude_channels", data["exclude_channels"])
        pairs = [] if wanted else neighbouring_pairs(source)
        check_exclusions([source], wanted or pairs, excluded)
        matched = match_channels([source], wanted or pairs, excluded)
        if pairs:
            matched.notes.append("Neighbouring contacts were made into bipolar pairs.")
        return matched

    def find(self, on_progress: Callable[[float], None]) -> Findings:
        """Return each channel's events and rate and, if there are marks, their scores."""
        streams = [self.stream() for _ in self.channels]
        warm_up = self.detector.warm_up_windows if isinstance(self.detector, WarmsUp) else 0
        scan = scan_hfos(self.signal, self.channels, self.task, streams, self.trigger, on_progress, warm_up)
        data, (scores, sentences) = self.description(scan.notes), self._scores(scan)
        rates = scan.rates_per_min()
        sections = hfo_sections({"detected": rates}, examples_in(self.signal, scan, self.detector, self.chip), data)
        scored_s = {name: coverage.scored_s for name, coverage in zip(self.channels, scan.coverages, strict=True)}
        results = {"rates_per_min": rates, "scored_s": scored_s}
        return Findings(scan.events(), data, scores, sections, sentences, results, grouped(scan.coverages))

    def _read_marks(self, path: Path) -> list[Mark]:
        with collecting(self.notes):
            events = read_events(path, self.source, self.choices)
        self.notes += [f"{self.source.path.name} {phrase}." for phrase in event_oddities(self.source, events)]
        marks = marks_of(events)
        if len(listed(self.source)) == 1 and len(marked_channels(marks)) < 2:  # marks often name it differently
            marks = [mark._replace(channel="") for mark in marks]
        elif len(self.channels) > 1 and not all(mark.channel for mark in marks):
            raise UserError(f"{path} has marks that name no channel. Label them as in ripple_A1-2.")
        if not any(on_channel(marks, name, self.event_type)[0] for name in self.channels):
            raise UserError(f"{path} has no {self.event_type} on these channels. Check its labels, and data.channels.")
        return marks

    def _scores(self, scan: HfoScan) -> tuple[dict[str, float], list[str]]:
        if self.marks is None:
            return {}, []
        score, unseen = score_scan(scan, self.marks, self.event_type, self.source.duration_s)
        if score is None or not score.outcomes:
            return {}, ["No mark lies in time that was scored, so there are no scores."]
        hits, metrics = sum(outcome.delay_s is not None for outcome in score.outcomes), score.metrics
        finding = (
            f"The detector finds {hits:,} of {counted(len(score.outcomes), 'mark')} on the marked channels, "
            f"with a precision of {metrics['precision']:.2f} and an F1 of {metrics['f1']:.3f}."
        )
        named = marked_channels(self.marks)
        unread = [name for name in named if not any(same_channel(name, channel) for channel in self.channels)]
        notes = [f"Marks on {some_of(unread)} were left out, since those channels were not read."] if unread else []
        if unseen:
            notes.append(f"Left out, as they lie in time that was not scored: {counted(unseen, 'mark')}.")
        return {f"events/{name}": value for name, value in metrics.items()}, [finding, *notes]
