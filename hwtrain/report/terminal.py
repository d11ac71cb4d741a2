"""The progress bar and the closing tables."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from hwtrain.cost.account import Account
from hwtrain.evaluation.cross_validation import Evaluation
from hwtrain.report.console import print_lines, print_table
from hwtrain.report.cost_wording import account_sentences
from hwtrain.report.sections import Section, Table
from hwtrain.report.verdict import at_chance_warning, score_table, verdict_sentences
from hwtrain.report.wording import protocol
from hwtrain.training.trainers import Trainers


class Bar:
    """A progress bar on standard error. If that is not a terminal, it prints one line for each step."""

    def __init__(self, enabled: bool) -> None:
        console = Console(stderr=True)
        self._in_lines = enabled and not console.is_terminal
        columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
        self._progress = Progress(*columns, console=console, refresh_per_second=2, transient=True)
        self._live = enabled and console.is_terminal
        self._task = self._progress.add_task("Starting", total=1.0)
        self._description = ""

    def __enter__(self) -> Self:
        if self._live:
            self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._progress.stop()

    def show(self, share: float, description: str) -> None:
        """Show that this share of the bar's work is done, and what is going on."""
        self._progress.update(self._task, completed=share, description=description)
        if self._in_lines and description != self._description:
            print(f"{share:4.0%} {description}", file=sys.stderr, flush=True)
        self._description = description


def announce(verb: str, title: str, folder: Path, trainers: Trainers) -> None:
    """Print which job starts and on which device, with a warning if an available GPU is not used."""
    print(f"{verb} on {title}, in {folder}\nDevice: {trainers.device_name}", flush=True)
    if warning := trainers.device_warning:
        print(f"hwtrain: warning: {warning}", file=sys.stderr, flush=True)


def print_scores(
    evaluation: Evaluation, account: Account, sections: Sequence[Section], data: Mapping[str, Any], report: Path
) -> None:
    """Print the score of every predictor, the sections for the terminal, the verdict and the cost."""
    printed = [section for section in sections if section.printed]
    tables = [score_table(evaluation), *(section.table for section in printed if section.table)]
    sentences = [*(sentence for section in printed for sentence in section.sentences), *verdict_sentences(evaluation)]
    sentences += account_sentences(account)
    print_closing(at_chance_warning(evaluation.yield_criterion), tables, sentences, data, report)


def print_closing(
    warning: Sequence[str], tables: Sequence[Table], findings: Sequence[str], data: Mapping[str, Any], report: Path
) -> None:
    """Print any warning, what was tested and how, and then the findings with the notes on the data."""
    print_lines("", *warning, protocol(data))
    print_findings(tables, [*findings, *data["notes"]], report)


def print_findings(tables: Sequence[Table], findings: Sequence[str], report: Path) -> None:
    """Print the tables, the sentences and the path of the report."""
    for table in tables:
        print_table(*table)
    print_lines(*findings, f"Report: {report}")
