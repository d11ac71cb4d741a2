"""The `hwtrain` command. Nothing heavy is imported until a subcommand runs."""

import argparse
import io
import re
import sys
from collections.abc import Sequence
from typing import NoReturn

from hwtrain.errors import UserError
from hwtrain.parallel.notices import quieten_libraries, user_message
from hwtrain.parallel.stopping import INTERRUPTED, INTERRUPTED_STATUS, stopping_on_sigterm
from hwtrain.version import __version__

_COMMANDS = {
    "train": (
        "train a detector and score it on simulated chips",
        """\
  hwtrain train                                       a short run on synthetic EEG
  hwtrain train experiment=bonn data.root=DIR         real EEG; without data.root it is downloaded
  hwtrain train data=folder data.root=DIR             your own recordings
  hwtrain train data=folder data.root=DIR per_subject=true            a run for each patient
  hwtrain train model=torch model.network._target_=package.Class      your own network
  hwtrain train hardware=pcm hardware.adc_bits=5 out=DIR
  hwtrain train -m seed=0,1,2

groups: experiment, model, data, hardware, trainer, logger
keys:   out, seed, chips, cv.folds, cv.split, and those that --cfg lists
The same command again resumes an interrupted run.""",
    ),
    "eval": (
        "score a saved run again, on its own or on other hardware",
        """\
  hwtrain eval run=DIR
  hwtrain eval run=DIR hardware.stuck_fraction=0.05 hardware.repair=remap chips=100
  hwtrain eval run=DIR hardware=pcm data.root=DIR out=DIR
  hwtrain eval run=DIR backend=memtorch               also score it with MemTorch""",
    ),
    "ablate": (
        "sweep the non-idealities of a saved run's hardware",
        """\
  hwtrain ablate run=DIR                              each non-ideality alone, then all together
  hwtrain ablate run=DIR 'ablation.axes.adc_bits=[8,6,5,4]'
  hwtrain ablate run=DIR 'ablation.grid=[adc_bits,stuck_fraction]' ablation.target_score=0.97

The same command again resumes an interrupted sweep.""",
    ),
    "detect": (
        "find the events in a recording, with a saved run's model on one chip",
        """\
  hwtrain detect run=DIR input=FILE.edf               writes events.tsv and report.html
  hwtrain detect run=DIR input=FILE.npy data.sample_rate_hz=500 data.unit=mV out=DIR
  hwtrain detect run=DIR input=FILE.edf 'data.channels=[F7-T7,T7-P7]' chip=3 threshold=0.8
  hwtrain detect run=DIR input=FILE.vhdr marks=FILE_events.tsv        HFOs, scored against marks""",
    ),
    "cost": (
        "estimate a chip's power, area, latency and energy, by component",
        """\
  hwtrain cost run=DIR
  hwtrain cost experiment=ctm_online                  needs no data and no training""",
    ),
    "export": (
        "write a saved run's model as files for other tools",
        """\
  hwtrain export run=DIR format=csv                   the design as tables, and a manifest
  hwtrain export run=DIR format=spice chip=3          a netlist for each tile
  hwtrain export run=DIR format=nir                   a network of LIF neurons""",
    ),
    "search": (
        "search for designs that trade the score on chips against power",
        """\
  hwtrain search experiment=bonn data.root=DIR
  hwtrain search model=bayes data=folder data.root=DIR search.candidates=40 search.min_yield=0.9
  hwtrain search model=ctm_reservoir 'search.space.model.devices=[4,8]' search.max_area_mm2=1
  hwtrain search experiment=bonn search.sampler=algorithm_1 search.max_tiles=4 'search.converter_bits=[4,6]'

The same command again resumes an interrupted search.""",
    ),
    "compare": (
        "compare runs on one page",
        """\
  hwtrain compare runs/bonn runs/snn_bonn runs/bayes_bonn out=DIR
  hwtrain compare runs/bonn-sweep""",
    ),
    "hfo-area": (
        "report HFO rates, their reliability, the HFO area and the outcome that it predicts",
        """\
  hwtrain hfo-area BIDS_DIR kind=frandr
  hwtrain hfo-area night1/events.tsv night2/events.tsv out=DIR
  hwtrain hfo-area BIDS_DIR resected=resected.csv outcomes=outcomes.csv""",
    ),
    "fit-device": (
        "fit a device's parameters to measured pulses",
        """\
  hwtrain fit-device model=ctm_reservoir input=pulses.csv out=DIR     columns: time, voltage and current
  hwtrain fit-device model=rram_sensor hardware.device=vteam input=pulses.csv
  hwtrain train model=ctm_reservoir --config-dir DIR hardware=fitted""",
    ),
    "inspect": (
        "show how a recording or a corpus is read: channels, rates and events",
        """\
  hwtrain inspect FILE.edf
  hwtrain inspect DIR --json
  hwtrain inspect DIR --page marks.html               each recording's trace with its marks
  hwtrain inspect FILE.mat data.sample_rate_hz=500 data.variable=lfp

keys: data.sample_rate_hz, data.unit, data.channel_names, data.variable, data.classes, data.positive,
      data.exclude, data.events, data.columns.*, data.subject_pattern, data.subject_table, data.patients,
      data.partial, data.prefer_tables, data.channels, data.exclude_channels, data.resample_hz, data.max_rate_hz,
      data.window_samples, data.window_s""",
    ),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UserError(f"{message}. See {self.prog} --help.")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its status: 0, or 2 after a user's mistake, or 130 after an interruption."""
    try:
        with stopping_on_sigterm():
            _run(list(sys.argv[1:] if arguments is None else arguments))
    except Exception as error:
        if (message := user_message(error)) is None:
            raise
        print(f"hwtrain: {message}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(f"hwtrain: {INTERRUPTED}", file=sys.stderr)
        return INTERRUPTED_STATUS
    return 0


def _run(arguments: list[str]) -> None:
    command = _main_parser().parse_args(arguments[:1] or ["--help"]).command
    # By default, W&B's agent writes --KEY=VALUE.
    words = [re.sub(r"^--(?=[\w.]+=)", "", word) for word in arguments[1:]]
    options = _command_parser(command).parse_intermixed_args(words)
    quieten_libraries()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    if command == "inspect":
        from hwtrain.commands.inspect import inspect

        inspect(options.arguments, options.json, options.page)
        return
    from hwtrain.launch.command_line import launch

    settings = [setting for setting in options.settings if not (options.cfg and setting == "job")]  # Hydra's --cfg job
    launch(command, settings, sweep=options.multirun, show_config=options.cfg, config_dir=options.config_dir)


def _main_parser() -> _Parser:
    listing = "\n".join(f"  {name:12}{summary}" for name, (summary, _) in _COMMANDS.items())
    parser = _Parser(
        prog="hwtrain",
        usage="hwtrain COMMAND [KEY=VALUE ...]",
        description=f"Hardware-aware training of event detectors for analog chips.\n\ncommands:\n{listing}",
        epilog="hwtrain COMMAND --help gives examples.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("command", choices=_COMMANDS, metavar="COMMAND", help=argparse.SUPPRESS)
    parser.add_argument("--version", action="version", version=f"hwtrain {__version__}")
    return parser


def _command_parser(command: str) -> _Parser:
    summary, examples = _COMMANDS[command]
    parser = _Parser(
        prog=f"hwtrain {command}",
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog=f"examples:\n{examples}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    if command == "inspect":
        parser.add_argument("arguments", nargs="*", metavar="FILE_OR_DIR", help="and any data.KEY=VALUE")
        parser.add_argument("--json", action="store_true", help="print JSON, with every recording and event")
        parser.add_argument("--page", metavar="FILE.html", help="also write a page with each trace and its marks")
        return parser
    paths = {"hfo-area": "EVENTS... ", "compare": "RUN_DIR... "}.get(command, "")
    parser.add_argument("settings", nargs="*", metavar=f"{paths}KEY=VALUE", help="Hydra overrides")
    parser.add_argument("-m", "--multirun", action="store_true", help="one job for each combination of listed values")
    parser.add_argument("--cfg", action="store_true", help="print the settings and stop")
    parser.add_argument("--config-dir", metavar="DIR", help="a folder with config groups of your own")
    return parser
