"""The Bayesian detector's circuit as CSV files. docs/export.md explains them."""

import torch

from hwtrain.stochastic import FEATURES, StochasticHardware
from hwtrain.stochastic.tables import programmed
from hwtrain.training.abilities import Exported

from ..sheets import as_csv, numbered
from .circuit import Circuit

_UNITS = dict(zip(FEATURES, ("V", "V", "V^2", "V^2", "V/s", "rad/s"), strict=True))


@torch.no_grad()
def design_files(circuit: Circuit, hardware: StochasticHardware) -> Exported:
    """Return the files and the manifest of a circuit as designed, with its probabilities rounded as on a chip."""
    tables, names = circuit.tables, [FEATURES[feature] for feature in circuit.features.tolist()]
    pairs = {"pair": range(len(names)), "channel": circuit.channels, "feature": names}
    pairs |= {"unit": [_UNITS[name] for name in names], "tau_s": circuit.log_tau_s.exp()}
    if circuit.has_bands:
        pairs |= {"low_hz": circuit.bands_hz[:, 0], "high_hz": circuit.bands_hz[:, 1]}
    numbers = torch.arange(tables.log_odds.shape[-1], device=tables.edges.device)
    pair, number = (numbers < tables.sizes[:, None]).nonzero().T
    edges = torch.nn.functional.pad(tables.edges.sinh() * tables.scale[:, None], (0, 1), value=torch.inf)
    chances = programmed(tables.log_odds, hardware).sigmoid()[:, pair, number].T
    bins = {"pair": pair, "bin": number, "upper_edge": edges[pair, number], **numbered("probability", chances)}
    classes = [circuit.task.positive] if len(circuit.prior) == 1 else range(len(circuit.prior))
    outputs = {"output": range(len(classes)), "class": classes, "prior": programmed(circuit.prior, hardware).sigmoid()}
    sheets = {"pairs": pairs, "bins": bins, "outputs": outputs | {"threshold": circuit.threshold.sigmoid()}}
    files, manifest = as_csv(sheets, {"analog": circuit.analog})
    manifest["units"]["bins.csv"]["upper_edge"] = "the pair's unit"
    return files, manifest
