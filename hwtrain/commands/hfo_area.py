"""`hwtrain hfo-area`: find each patient's HFO area from tables of HFOs, and predict the outcome of surgery."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from statistics import median
from typing import Any

from hwtrain.config.access import Config, section
from hwtrain.errors import UserError, check_keys, check_number
from hwtrain.recordings.annotations.hfo_marks import ANY, BOTH, is_of, kind_of
from hwtrain.recordings.annotations.hfo_tables import (
    ONLY_PATIENT,
    Interval,
    outcomes_beside,
    patient_key,
    read_intervals,
    read_outcomes,
    read_resected,
)
from hwtrain.recordings.channels import is_excluded
from hwtrain.recordings.tables.choices import Columns
from hwtrain.report.page import render
from hwtrain.report.sections import Table
from hwtrain.report.terminal import print_findings
from hwtrain.report.wording import percent
from hwtrain.runs.folder import RATES, REPORT, finish, working_in
from hwtrain.runs.inputs import digest_of
from hwtrain.tasks.hfo.area import Patient, is_resected, patient_of, prediction_scores, verdict
from hwtrain.tasks.hfo.plots import area_figure
from hwtrain.utils.files import natural_order, write_csv
from hwtrain.utils.notes import collecting, counted, some_of

_KEYS = ("name", "inputs", "out", "kind", "percentile", "duration_s", "subject_pattern", "resected", "outcomes", "data")
_PAPER_INTERVAL_S = 300.0


class Job:
    """An analysis of HFO tables. The constructor computes each patient's HFO area and prediction."""

    def __init__(self, config: Config) -> None:
        check_keys("", config, _KEYS)
        check_number("percentile", config["percentile"], above=0, below=100)
        check_number("duration_s", config["duration_s"], above=0, or_none=True)
        try:
            pattern = re.compile(str(config["subject_pattern"]))
        except re.error as error:
            raise UserError(f"subject_pattern is not a regular expression: {error}. Correct it.") from error
        self.config, self.notes, paths = config, list[str](), [Path(path) for path in config["inputs"]]
        check_keys("data", data := section(config, "data"), ["columns"])
        with collecting(self.notes):
            intervals = read_intervals(paths, pattern, Columns.from_settings(data["columns"]))
            self.resected = read_resected(Path(config["resected"])) if config["resected"] else {}
            if config["outcomes"]:
                self.outcomes = read_outcomes(Path(config["outcomes"]))
            else:
                self.outcomes = outcomes_beside(paths) if self.resected else {}
        self.kind, by_patient = self._kind(intervals), dict[str, list[Interval]]()
        for interval in sorted(intervals, key=lambda interval: natural_order(f"{interval.subject} {interval.name}")):
            by_patient.setdefault(patient_key(interval.subject), []).append(interval)
        unstated = [interval.name for interval in intervals if not interval.duration_s]
        if unstated and not config["duration_s"]:
            self.notes.append(f"With no stated length, 5 min was assumed for {some_of(unstated)}. Give duration_s.")
        if others := sorted({label or "(no label)" for interval in intervals for label in interval.other_labels}):
            self.notes.append(f"These events are not HFOs, and were not counted: {some_of(others)}.")
        dead = [
            f"{name} in {interval.name}"
            for interval in intervals
            for name, time_s in interval.scored_s.items()
            if not time_s
        ]
        if dead:
            self.notes.append(f"These channels had no usable signal, so they have no rate there: {some_of(dead)}.")
        usual_s = config["duration_s"] or _PAPER_INTERVAL_S
        self.patients = [patient_of(group, self.kind, config["percentile"], usual_s) for group in by_patient.values()]
        self.rows = [self._row(patient) for patient in self.patients]
        for key, table in (("resected", self.resected), ("outcomes", self.outcomes)):
            unknown = [name for name in table if name not in by_patient]
            if unknown and config[key] and not self._is_only_patient(table, by_patient):
                self.notes.append(f"These patients in {Path(config[key]).name} have no marks: {some_of(unknown, 10)}.")
        if config["resected"] and (unjudged := [row["patient"] for row in self.rows if not row["verdict"]]):
            self.notes.append(f"An HFO area, a resection or an outcome is missing for {some_of(unjudged)}.")
        self.inputs = {"the tables": digest_of((self.rows, [each.rates_per_min.tolist() for each in self.patients]))}

    def run(self, folder: Path) -> None:
        """Write the rates, the page and the results to the folder, and print the tables."""
        config, rows = self.config, self.rows
        scores = prediction_scores(row["verdict"] for row in rows if row["verdict"])
        summary = {"hfo/patients": len(rows), **{f"prediction/{name}": value for name, value in scores.items()}}
        if reliabilities := [row["test_retest"] for row in rows if row["test_retest"] is not None]:
            summary["hfo/test_retest_median"] = median(reliabilities)
        headline = (
            f"{counted(sum(len(patient.intervals) for patient in self.patients), 'interval')} of "
            f"{counted(len(rows), 'patient')}, counting {self.kind}."
        )
        data = {"kind": self.kind, "synthetic": False, "optimistic": False, "notes": self.notes}
        score_rows = [[name.replace("_", " ").capitalize(), percent(score, 0)] for name, score in scores.items()]
        tables = [_patient_table(rows), Table(["Prediction", "Score"], score_rows)]
        figures = {patient.name: area_figure(patient, data) for patient in self.patients if patient.channels}
        page = render(
            "hfo_area.html", figures, data, config, headline=headline, tables=tables, percentile=config["percentile"]
        )
        rates = [
            {"patient": patient.name, "interval": interval, "channel": channel, "rate_per_min": rate}
            for patient in self.patients
            for interval, row in zip(patient.intervals, patient.rates_per_min.tolist(), strict=True)
            for channel, rate in zip(patient.channels, row, strict=True)
            if not math.isnan(rate)
        ]
        with working_in(folder, config, self.inputs):
            write_csv(folder / RATES, rates)
            finish(folder, "hfo-area", config, page, summary, data=data, patients=rows)
        print_findings(tables, [headline, *self.notes], folder / REPORT)

    def _kind(self, intervals: list[Interval]) -> str:
        marks = {mark.kind: mark for interval in intervals for mark in interval.marks}
        usual = BOTH if BOTH in marks else next(iter(marks)) if len(marks) == 1 else ANY
        kind = usual if self.config["kind"] is None else kind_of("kind", self.config["kind"])
        if not marks and not any(interval.other_labels for interval in intervals):
            raise UserError("these tables have no events, so there is no HFO area. Give longer or more intervals.")
        if not any(is_of(mark, kind) for mark in marks.values()):
            raise UserError(
                f"these tables have no {kind}, only {', '.join(marks) or 'other events'}. "
                "Check kind, and labels like ripple_A1-2."
            )
        return kind

    def _is_only_patient(self, table: dict[str, Any], keys: Iterable[str]) -> bool:
        """Return whether there is a single patient, who is unnamed in the table or in the marks and so matches."""
        return len(self.patients) == len(table) == 1 and patient_key(ONLY_PATIENT) in (*keys, *table)

    def _row(self, patient: Patient) -> dict[str, Any]:
        def of_patient(table: dict[str, Any]) -> Any:
            return next(iter(table.values())) if self._is_only_patient(table, [key]) else table.get(key)

        key, area = patient_key(patient.name), patient.area
        resected, seizure_free = of_patient(self.resected), of_patient(self.outcomes)
        if resected and not any(is_resected(channel, resected) for channel in patient.channels):
            self.notes.append(f"None of {patient.name}'s channels is among its resected ones. Check their names.")
        if unknown := [name for name in resected or () if not any(is_excluded(c, [name]) for c in patient.channels)]:
            self.notes.append(f"These resected names match no channel of {patient.name}: {some_of(unknown, 20)}.")
        if resected and len(unknown) == len(resected):  # names that are spelt otherwise would all count as not resected
            resected = None
        within = all(is_resected(channel, resected) for channel in area) if resected and area else None
        return {
            "patient": patient.name,
            "intervals": len(patient.intervals),
            "test_retest": patient.test_retest,
            "area": area,
            "rates_per_min": patient.mean_rates,
            "area_resected": within,
            "seizure_free": seizure_free,
            "verdict": None if within is None or seizure_free is None else verdict(within, seizure_free),
        }


def _patient_table(rows: list[dict[str, Any]]) -> Table:
    answers = {True: "yes", False: "no", None: ""}
    cells = [
        [
            *(row["patient"], str(row["intervals"])),
            "undefined" if row["test_retest"] is None else f"{row['test_retest']:.3f}",
            ", ".join(row["area"]) or "none",
            *(answers[row["area_resected"]], answers[row["seizure_free"]], row["verdict"] or ""),
        ]
        for row in rows
    ]
    headings = ["Patient", "Intervals", "Test-retest", "HFO area", "Resected", "Seizure-free", "Prediction"]
    shown = len(headings) if any(any(line[4:]) for line in cells) else 4
    return Table(headings[:shown], [line[:shown] for line in cells])
