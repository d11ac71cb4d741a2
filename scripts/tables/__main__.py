"""Train, score and print the tables of docs/results.md. Runs that are already finished are reused."""

import argparse
import importlib
from pathlib import Path

from running import Runs

PARTS = ("patient_tables", "system_tables", "training_tables", "network_tables", "library_tables")


def main() -> None:
    tables = {table.__name__: table for part in PARTS for table in importlib.import_module(part).TABLES}
    parser = argparse.ArgumentParser(prog="scripts/results", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of real data, laid out as for the tests")
    parser.add_argument("--out", type=Path, default=Path("runs/results"), help="the folder for the runs")
    parser.add_argument("--only", choices=tables, nargs="+", help="make only these tables")
    options = parser.parse_args()
    runs = Runs(options.data.absolute(), options.out.absolute())
    for name in options.only or tables:
        headings, *rows = tables[name](runs)
        lines = [f"| {' | '.join(row)} |" for row in (headings, *rows)]
        print(f"\n{name}\n", lines[0], "|---" * len(headings) + "|", *lines[1:], sep="\n", flush=True)


main()
