"""Time hwtrain and other simulators alternately, in one process with the same threads. Use a GPU if there is one."""

import argparse
import importlib
import json
import logging
import warnings
from pathlib import Path

import torch
from measuring import DEVICE

PARTS = ("steps", "crossbars", "recordings", "reservoirs", "spiking", "bayes", "second_opinion", "scaling")


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    parser.add_argument("--only", choices=PARTS, nargs="+", help="measure only these")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the rows here")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    torch.manual_seed(0)
    device = f"{torch.cuda.get_device_name()} (the targets are a CPU's)" if DEVICE.type == "cuda" else "CPU"
    print(f"{device}, {torch.get_num_threads()} threads, torch {torch.__version__}, synthetic inputs")
    rows = []
    for part in options.only or PARTS:
        for each in (each for measure in importlib.import_module(part).MEASUREMENTS for each in measure()):
            verdict = "met" if each["met"] else "MISSED"
            print(f"{each['name']:48}{each['value']:8.2f}  {each['target']:9}{verdict:8}{each['detail']}", flush=True)
            rows.append(each)
    if options.json:
        options.json.write_text(json.dumps(rows, indent=2) + "\n")


main()
