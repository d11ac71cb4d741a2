"""What one thing changes: training on chips, and how the folds are made."""

from functools import partial

from network_tables import manuals_network
from reservoir_tables import bank
from running import Result, Rows, Runs
from spiking_tables import EXCERPT
from system_tables import on_bonn

_YIELD = ("hardware/yield", "hardware/yield_low", "hardware/yield_high")
_FAULTS = {  # of each hardware, which a control is trained without, as it is without the front end's
    "rram": ("write_sigma", "stuck_fraction", "range_variation", "r_line_ohm", "r_source_ohm"),
    "dynap": ("mismatch",),
    "mos2": ("threshold_sigma_v", "density_sigma", "rate_sigma", "read_noise"),
    "tiox": ("threshold_spread_v", "read_noise"),
    "stochastic": ("comparator_offset", "threshold_offset", "tau_spread", "source_bias"),
}
_HFO, _HFO_SCORING = (*EXCERPT, "experiment=hfo_zurich"), ("hardware.frontend.noise_v=3.2e-7",)
_UNSEEN_SEEDS = (9, 10, 11)  # no recipe was chosen with a look at these
_GAIN = ["Trained without chips", "Trained on chips", "Gain", "Yield without", "Yield with"]


def _control(runs: Runs, name: str, hardware: str, data: str, *settings: str, scoring: tuple[str, ...] = ()) -> Result:
    """Return a design's score on faulty chips, after training on perfect ones."""
    perfect = "hardware.frontend=null", *(f"hardware.{key}=0" for key in _FAULTS[hardware])
    run = runs.train(f"no-chips/{name}", data, *settings, *perfect)
    return runs.again(run, f"hardware={hardware}", *scoring)


def _gain(without: Result, on_chips: Result) -> list[str]:
    """Return the cells under `_GAIN`."""
    scores = [run.percents("hardware/score", decimals=2)[0] for run in (without, on_chips)]
    yields = ["{} ({} to {})".format(*run.percents(*_YIELD, decimals=0)) for run in (without, on_chips)]
    return [*scores, on_chips.lead(without), *yields]


def training_on_chips(runs: Runs) -> Rows:
    """Return each design trained with its faults and, for as long, without them. Both are scored on the same chips."""
    control = partial(_control, runs)
    cnn, faulty = (
        ("cnn", "rram", "bonn", "experiment=bonn"),
        runs.train("bonn_faulty", "bonn", "experiment=bonn_faulty"),
    )
    bayes = ("bonn", "experiment=bayes_bonn", "data.classes=[CD,E]")
    pairs = {
        "CNN, A against E": (control(*cnn), on_bonn(runs, "parallel-cnn")),
        "The same with 10 % stuck cells": (
            control(*cnn, scoring=("hardware.stuck_fraction=0.1", "hardware.repair=remap")),
            faulty,
        ),
        "[The manual's network](your-model.md), A against E": (
            control("mynet", "rram", *manuals_network(runs), scoring=("trust=true",)),
            runs.train("mynet.Net", *manuals_network(runs)),
        ),
        "Spiking, A against E": (control("spiking", "dynap", "bonn", "experiment=snn_bonn"), on_bonn(runs, "spiking")),
        "Spiking, F1 on 58 ripples": (
            control("hfo", "dynap", *_HFO, scoring=_HFO_SCORING),
            runs.train("hfo_zurich", *_HFO),
        ),
        "Charge-trap, three classes": (control("charge-trap", "mos2", "bonn", "experiment=ctm_bonn"), bank(runs)),
        "RRAM sensor, A against E": (
            control("rram-sensor", "tiox", "bonn", "experiment=rram_bonn"),
            on_bonn(runs, "rram-sensor"),
        ),
        "Bayes, CD against E": (control("bayes", "stochastic", *bayes), runs.train("bayes-cd", *bayes)),
    }
    return [["Design", *_GAIN], *([title, *_gain(*pair)] for title, pair in pairs.items())]


def gains_by_seed(runs: Runs) -> Rows:
    """Return the three gains that one seed leaves in doubt, on other seeds."""
    designs = {  # the folder's name, the hardware, the data with its settings, and the control's settings at scoring
        "The manual's network": ("mynet", "rram", manuals_network(runs), ("trust=true",)),
        "Spiking, ripples": ("hfo", "dynap", _HFO, _HFO_SCORING),
        "Charge-trap": ("charge-trap", "mos2", ("bonn", "experiment=ctm_bonn"), ()),
    }
    rows = [["Design", "Seed", *_GAIN]]
    for title, (design, hardware, settings, scoring) in designs.items():
        for seed in _UNSEEN_SEEDS:
            name, seeded = f"{design}-seed-{seed}", (*settings, f"seed={seed}")
            without = _control(runs, name, hardware, *seeded, scoring=scoring)
            rows.append([title, str(seed), *_gain(without, runs.train(name, *seeded))])
    return rows


def folds(runs: Runs) -> Rows:
    kept = bank(runs)
    others = {"cv.keep_related=false": "ctm-parted", "cv.split=window": "ctm-windows"}
    rows = [["Folds", "On chips", "Lead over the default"], ["The default", kept.score(), ""]]
    for setting, name in others.items():
        run = runs.train(name, "bonn", "experiment=ctm_bonn", setting)
        rows.append([f"`{setting}`", run.score(), run.lead(kept)])
    return rows


TABLES = (training_on_chips, gains_by_seed, folds)
