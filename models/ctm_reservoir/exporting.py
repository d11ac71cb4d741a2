"""A bank and its read-out as CSV files. docs/export.md explains them."""

from itertools import combinations
from typing import Any

import numpy as np
import torch

from hwtrain.chips import Chip
from hwtrain.crossbar import CrossbarHardware
from hwtrain.crossbar.export import exported
from hwtrain.training.abilities import Exported
from hwtrain.training.montage import Montage

from ..sheets import Sheet, as_csv, by_cell, numbered
from .readouts import SHARPNESS, Readout
from .sensing import CHANGE_SHARE, FLOOR_SHARE, KNEE, TRIM_DAMPING, Sensing


@torch.no_grad()
def design_files(
    sensing: Sensing, montage: Montage, readout: Readout, kind: str, crossbar: CrossbarHardware | None, chip: Chip
) -> Exported:
    """Return the files and the manifest of a bank as designed, with one of the read-outs."""
    bank, (sheet, about) = sensing.bank, _readout(readout, kind)
    devices = {"device": range(len(bank.signs)), "low_hz": bank.bands_hz[0], "high_hz": bank.bands_hz[1]}
    devices |= {"gain": bank.gains, "bias_v": bank.bias_v}
    sheets = {"devices": devices, "readout": sheet}
    scaling = {"mean": readout.mean, "deviation": readout.deviation}
    if montage.by_channel:
        sheets["inputs"] = by_cell("channel", "device", "usual", montage.usual) | scaling
    else:
        devices |= scaling
    if bank.hardware.trim:
        sheets["probes"] = {f"probe_{number}_v": signal_v for number, signal_v in enumerate(sensing.probes())}
        sheets["probe_features"] = numbered("device", sensing.of_design(sensing.probes()))
    feature = {"kind": sensing.feature, "unit_a": sensing.unit_a, "change_share": CHANGE_SHARE}
    manifest = {
        "rectify": bank.rectifies,
        "online": bank.resets,
        "alternate": sensing.devices < len(bank.signs),
        "reset_samples": bank.lost_samples if bank.resets else 0,
        "reads": sensing.reads,
        "trim_damping": TRIM_DAMPING,
        "adc_full_scale_a": bank.hardware.adc_full_scale_a or bank.hardware.potentiated_a,
        "feature": feature | {"floor_share": FLOOR_SHARE, "knee": KNEE},
        "readout": {"kind": kind, "by_channel": montage.by_channel, **about},
    }
    files, described = as_csv(sheets, manifest)
    tiles, of_tiles = ({}, {}) if crossbar is None else exported(readout.on_crossbar(crossbar), chip, "csv")
    return {**files, **tiles}, {**described, **of_tiles, "units": described["units"] | of_tiles.get("units", {})}


def _readout(readout: Readout, kind: str) -> tuple[Sheet, dict[str, Any]]:
    if kind == "dense":
        layer = readout.digital_layer()
        return {"class": range(readout.classes), "bias": layer.bias, **numbered("device", layer.weight)}, {}
    if kind == "threshold":
        margins, cuts = readout.comparators()
        levels = -margins(readout.mean) / SHARPNESS
        about = {"sharpness": SHARPNESS, "order": cuts.order.tolist(), "cuts": cuts.levels.tolist()}
        return {"device": range(len(levels)), "level": levels}, about
    model = readout.classifier(kind)
    if kind == "tree":
        tree, shares = model.tree_, model.tree_.value[:, 0]
        nodes = {"node": range(tree.node_count), "device": tree.feature, "level": tree.threshold}
        return nodes | {"below": tree.children_left, "above": tree.children_right} | numbered("share", shares), {}
    if kind == "svm":
        return _machines(model, readout.classes)
    examples, labels = readout.known
    about = {"neighbours": model.n_neighbors, "class_weights": readout.weights.tolist()}
    return {"class": labels, **numbered("device", examples)}, about


def _machines(model: Any, classes: int) -> tuple[Sheet, dict[str, Any]]:
    """Return the sheet and the manifest of the support vector machines, of which each pair of classes has one.

    Its output is positive for the pair's first class. With only two classes, scikit-learn has the opposite sign.
    """
    owners, pairs = np.repeat(range(classes), model.n_support_), list(combinations(range(classes), 2))
    sign = -1 if classes == 2 else 1
    weights = [
        model.dual_coef_[second - 1] * (owners == first) + model.dual_coef_[first] * (owners == second)
        for first, second in pairs
    ]
    sheet = numbered("pair", sign * np.transpose(weights)) | numbered("device", model.support_vectors_)
    return sheet, {"gamma": model.gamma, "pairs": pairs, "biases": (sign * model.intercept_).tolist()}
