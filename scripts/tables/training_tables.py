"""What training on chips gains, and how much each repair of stuck cells is worth."""

from functools import partial

from network_tables import example_network
from running import Result, Rows, Runs
from system_tables import ZURICH_EXCERPT, on_bonn

_YIELD = ("hardware/yield", "hardware/yield_low", "hardware/yield_high")
_FAULTS = {  # for each hardware preset, the keys that are set to 0 while a control trains
    "rram": ("write_sigma", "stuck_fraction", "range_variation", "r_line_ohm", "r_source_ohm"),
    "dynap": ("mismatch",),
    "mos2": ("threshold_sigma_v", "density_sigma", "rate_sigma", "read_noise"),
    "tiox": ("threshold_spread_v", "read_noise"),
    "stochastic": ("comparator_offset", "threshold_offset", "tau_spread", "source_bias"),
}
_HFO, _HFO_SCORING = (*ZURICH_EXCERPT, "experiment=hfo_zurich"), ("hardware.frontend.noise_v=3.2e-7",)
_GAIN = ["Trained without faults", "Trained with faults", "Gain", "Yield without", "Yield with"]


def _control(runs: Runs, name: str, hardware: str, data: str, *settings: str, scoring: tuple[str, ...] = ()) -> Result:
    """Return a design's score on faulty chips, after training on perfect ones."""
    perfect = "hardware.frontend=null", *(f"hardware.{key}=0" for key in _FAULTS[hardware])
    run = runs.train(f"no-chips/{name}", data, *settings, *perfect)
    return runs.again(run, f"hardware={hardware}", *scoring)


def _faulty_cnn(runs: Runs) -> Result:
    """Return the CNN's run with 10 % stuck cells."""
    return runs.train("bonn_faulty", "bonn", "experiment=bonn_faulty")


def _gain(without: Result, on_chips: Result) -> list[str]:
    """Return the cells for the headings `_GAIN`."""
    scores = [run.percents("hardware/score", decimals=2)[0] for run in (without, on_chips)]
    yields = ["{} ({} to {})".format(*run.percents(*_YIELD, decimals=0)) for run in (without, on_chips)]
    return [*scores, on_chips.difference(without), *yields]


def training_on_chips(runs: Runs) -> Rows:
    """Return each design's score on the same faulty chips, after equally long training with and without faults."""
    control = partial(_control, runs)
    cnn = ("cnn", "rram", "bonn", "experiment=bonn")
    reservoir = ("bonn", "experiment=ctm_bonn")
    bayes = ("bonn", "experiment=bayes_bonn", "data.classes=[CD,E]")
    pairs = {
        "CNN, A against E": (control(*cnn), on_bonn(runs, "parallel-cnn")),
        "The same with 10 % stuck cells": (
            control(*cnn, scoring=("hardware.stuck_fraction=0.1", "hardware.repair=remap")),
            _faulty_cnn(runs),
        ),
        "[An ordinary torch network](your-model.md), A against E": (
            control("mynet", "rram", *example_network(runs), scoring=("trust=true",)),
            runs.train("mynet.Net", *example_network(runs)),
        ),
        "Spiking, A against E": (control("spiking", "dynap", "bonn", "experiment=snn_bonn"), on_bonn(runs, "spiking")),
        "Spiking, event F1 on 58 ripples": (
            control("hfo", "dynap", *_HFO, scoring=_HFO_SCORING),
            runs.train("hfo_zurich", *_HFO),
        ),
        "Charge-trap, three classes": (control("charge-trap", "mos2", *reservoir), runs.train("ctm_bonn", *reservoir)),
        "RRAM sensor, A against E": (
            control("rram-sensor", "tiox", "bonn", "experiment=rram_bonn"),
            on_bonn(runs, "rram-sensor"),
        ),
        "Bayes, CD against E": (control("bayes", "stochastic", *bayes), runs.train("bayes-cd", *bayes)),
    }
    return [["Design", *_GAIN], *([title, *_gain(*pair)] for title, pair in pairs.items())]


def stuck_cells(runs: Runs) -> Rows:
    """Return the scores of one set of weights with more stuck cells, and with each other repair."""
    faulty = _faulty_cnn(runs)
    as_trained = runs.again(faulty, "chips=4")
    rows = [["Changed for scoring", "On chips", "Difference", "Yield"]]
    rows.append(["Nothing", as_trained.score(), "", *as_trained.percents("hardware/yield", decimals=0)])
    for setting in ("stuck_fraction=0.2", "repair=none", "repair=offset", "repair=finetune"):
        run = runs.again(faulty, f"hardware.{setting}", "chips=4")
        difference = run.difference(as_trained)
        rows.append([f"`{setting}`", run.score(), difference, *run.percents("hardware/yield", decimals=0)])
    return rows


TABLES = (training_on_chips, stuck_cells)
