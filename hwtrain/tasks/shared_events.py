"""`hwtrain detect` for events that all channels share, such as seizures."""

from collections.abc import Callable, Sequence

from torch.nn.functional import pad

from hwtrain.config.access import Config
from hwtrain.errors import UserError, check_names
from hwtrain.evaluation.streaming import scan
from hwtrain.recordings.channels import REPEATED, channel_list, derive, is_excluded, left_out, listed, usable
from hwtrain.recordings.windowing.bad_channels import without_bad_marks
from hwtrain.recordings.windowing.matching import Matched, check_exclusions, match_channels
from hwtrain.report.plots.traces import trace_figures
from hwtrain.report.sections import Section
from hwtrain.runs.saved import SavedRun
from hwtrain.tasks.coverage import Coverage, spans_of
from hwtrain.tasks.detect_job import DetectJob, Findings
from hwtrain.training.abilities import Stream
from hwtrain.utils.notes import some_of

_BY_POSITION = "The channels were matched by position, not by name."


class SharedEventsJob(DetectJob):
    """The work of `detect` for shared events. The channels' scores are pooled into one for the recording."""

    _inputs: list[int] | None = None  # the recording's channel at each of the model's inputs; -1 is a missing one

    def __init__(self, config: Config, saved: SavedRun, event_type: str) -> None:
        super().__init__(config, saved, event_type)
        if config["marks"] is not None:
            raise UserError("marks is given, but detect scores only HFOs. Leave it out.")

    def find(self, on_progress: Callable[[float], None]) -> Findings:
        """Return the events, with plots of the whole trace and of the strongest onsets."""
        task, trigger = self.task, self.trigger
        clips = self.detector.front_end_on(self.detector.hardware).clip_v  # clipping tracks each channel's slow level
        stream_per_channel = (self.detector.remembers or clips) and len(task.channels) == 1
        streams = [self.stream() for _ in range(len(self.channels) if stream_per_channel else 1)]
        result = scan(self.signal, self.channels, task, streams, on_progress)
        smoothed, events = result.events(trigger)
        data = self.description(result.notes)
        caption = (
            f"The score is the mean over the last {trigger.smoothing_windows * task.window_s:.3g} s. An event (shaded) "
            f"needs a score above {trigger.threshold:.3f} (dashed), and lasts while it is above "
            f"{min(trigger.release, trigger.threshold):.3f}. Hatched time was not scored. "
            f"Channels: {', '.join(self.channels)}."
        )
        coverage = Coverage(spans_of(result.onsets_s, task.window_s))
        figures = trace_figures(self.signal, result, smoothed, events, coverage.spans_s, trigger, data)
        sections = [Section("Trace and score", figures={"trace": figures.pop("trace")}, caption=caption)]
        if figures:
            sections.append(Section("The strongest onsets", figures=figures))
        return Findings(events, data, {}, sections, coverages=[coverage])

    def stream(self) -> Stream:
        """Return a new stream of the model on the chip. Channels are reordered to match per-channel weights."""
        stream, inputs = super().stream(), self._inputs
        if inputs is None:
            return stream
        return lambda signals_v, run_positions=None: stream(pad(signals_v, (0, 0, 0, 1))[:, inputs], run_positions)

    def match(self, data: Config) -> Matched:
        """Return the recording's channels for the model. A fixed montage is matched by name, or else by position."""
        source, task, wanted = self.source, self.task, channel_list(data["channels"])
        excluded = check_names("data.exclude_channels", data["exclude_channels"])
        check_exclusions([source], [*wanted, *task.channels], excluded)
        # The run's exclusions apply too, except channel numbers, which mean something else in a file with names.
        of_run = check_names("data.exclude_channels", self.saved.config["data"].get("exclude_channels"))
        of_run = [name for name in of_run if not any(is_excluded(channel, [name]) for channel in wanted)]
        of_run = [name for name in of_run if not (source.named and name.isdigit())]
        wanted = wanted or self._trained_on_other_signals([*excluded, *of_run])
        if self.detector.by_channel:
            return self._match_by_channel(wanted, [*excluded, *of_run])
        derived = derive(without_bad_marks(source), task.channels)  # a bad channel keeps its place, and is flat
        if self.detector.any_channels or len(task.channels) == 1:
            if not wanted and task.montage and None not in derived:
                wanted = list(task.channels)
            return match_channels([source], wanted, [*excluded, *of_run])
        if not wanted and None not in derived:
            wanted = list(task.channels)
        by_name = list(task.channels) == wanted
        numbered = not source.named or all(name.isdigit() for name in task.channels)
        if not wanted and not numbered:
            derivations = zip(task.channels, derived, strict=True)
            lacking = [name for name, derivation in derivations if not derivation]
            raise UserError(
                f"the model reads a fixed montage, and {source.path} has no {some_of(lacking)}: it has "
                f"{some_of(listed(source))}. Give data.channels to use {len(task.channels)} other channels instead."
            )
        if not wanted and len(listed(source)) == len(task.channels) and {*left_out(source).values()} == {REPEATED}:
            wanted = list(listed(source))  # keep repeated channels, as an array exported from such a file does
        matched = match_channels([source], wanted, excluded if by_name else [*excluded, *of_run])
        if len(matched.names) != len(task.channels):
            raise UserError(
                f"the model reads a fixed montage of {len(task.channels)} channels, but {len(matched.names)} of the "
                f"{len(listed(source))} in {source.path} are chosen. Name {len(task.channels)} in data.channels."
            )
        return matched if by_name else matched._replace(notes=[*matched.notes, _BY_POSITION])

    def _trained_on_other_signals(self, excluded: Sequence[str]) -> list[str]:
        """Return the run's channels if the file has them all, and a run chose some that are not used by default."""
        source, names, saved = without_bad_marks(self.source), self.task.channels, self.saved
        # A run whose data was read by other rules may have taken such channels without naming them.
        was_chosen = saved.config["data"].get("channels") or not saved.record.digests_must_match
        have_meaning = not all(name.isdigit() for name in names) or tuple(names) == tuple(listed(source))
        derived, fit = derive(source, names), set(usable(source).values())
        if not (was_chosen and have_meaning and all(derived)):
            return []
        has_others = any(index not in fit for terms in derived for index, _ in terms or ())
        return [name for name in names if not is_excluded(name, excluded)] if has_others else []

    def _match_by_channel(self, wanted: Sequence[str], excluded: Sequence[str]) -> Matched:
        """Return the channels for a model that has weights for each channel, and set `_inputs` to their order.

        The per-channel weights are used if the recording has at least half of the model's channels.
        """
        source, own = self.source, self.task.channels
        numbered = not source.named or all(name.isdigit() for name in own)
        if not wanted and not numbered:
            pairs = zip(own, derive(without_bad_marks(source), own), strict=True)
            present = [name for name, derivation in pairs if derivation and not is_excluded(name, excluded)]
            wanted = present if 2 * len(present) >= len(own) else []
        matched = match_channels([source], wanted, excluded)
        names, folded = [name.casefold() for name in matched.names], [name.casefold() for name in own]
        if numbered and len(names) == len(own):
            note = "" if all(name.isdigit() for name in (*own, *names)) else _BY_POSITION
        elif not numbered and {*names} <= {*folded} and 2 * len(names) >= len(own):
            self._inputs = [names.index(name) if name in names else -1 for name in folded]
            missing = some_of(name for name in own if name.casefold() not in names)
            note = (
                missing and f"The model also has weights for {missing}, and the run's scores were measured with them."
            )
        else:
            # A model uses its per-channel weights on any input with its number of channels. A blank one prevents that.
            self._inputs = [*range(len(names)), -1] if len(names) == len(own) else list(range(len(names)))
            note = (
                f"The model has weights for {some_of(own)}, and these are other channels. Each was scored as if it "
                "appeared on every electrode, so the run's scores do not hold. "
                "For any montage, train with model.by_channel=false."
            )
        return matched._replace(notes=[*matched.notes, note]) if note else matched
