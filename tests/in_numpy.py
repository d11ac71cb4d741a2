"""Exported designs in plain NumPy and SciPy, written from docs/export.md. Nothing here comes from hwtrain.

Each takes a folder and windows of (windows, channels, samples) that follow each other, and gives (windows, classes).
"""

import json

import numpy as np
from scipy.signal import butter, lfilter, sosfilt


def sheet(folder, name):
    table = np.atleast_1d(
        np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    )
    return {heading: table[heading] for heading in table.dtype.names}


def matrix(table, prefix):
    return np.array([column for heading, column in table.items() if heading.startswith(f"{prefix}_")], float).T


def manifest_of(folder):
    return json.loads((folder / "manifest.json").read_text())


def joined(windows_v):
    signal_v = np.hstack(windows_v).astype(float)
    return signal_v - signal_v[:, :1]


def filtered(signal_v, bands, rate_hz):
    """(channels, time) to (channels, bands, time)."""
    edges_hz = zip(bands["low_hz"], bands["high_hz"], strict=True)
    return np.stack([sosfilt(butter(2, edges, "band", fs=rate_hz, output="sos"), signal_v) for edges in edges_hz], 1)


def pooled(features):
    """Over the channels, which come second."""
    return (features.mean(axis=1) + features.max(axis=1)) / 2


def inputs_of(folder, features):
    """(windows, channels, features) to a read-out's inputs: by channel if there is such a table, and else pooled."""
    if not (folder / "inputs.csv").exists():
        return pooled(features)
    return features.reshape(len(features), -1) - sheet(folder, "inputs")["usual"]


def between_cuts(values, order, cuts):
    return np.pad((values[:, None] - cuts).cumsum(axis=1), ((0, 0), (1, 0)))[:, np.argsort(order)]


def quantised(x, step, lowest, highest, shift):
    return step * (np.round(np.clip(x / step + shift, lowest, highest)) - shift)


def multiplied(layer, tiles, x):
    """(..., rows) to (..., outputs)."""
    for quantiser in layer["input_quantisers"]:
        x = quantised(x, **quantiser)
    rows_v = x * layer["volts_per_input"]
    if layer["bias_row_v"] is not None:
        rows_v = np.concatenate([np.full_like(x[..., :1], layer["bias_row_v"]), rows_v], axis=-1)
    pairs_a = np.zeros((*x.shape[:-1], layer["matrix_pairs"]))
    for block in layer["blocks"]:
        own_v = rows_v[..., block["first_matrix_row"] :][..., : len(block["rows"])]
        for sign, columns in ((1, block["positive_columns"]), (-1, block["negative_columns"])):
            currents_a = own_v @ tiles[block["tile"]][np.ix_(block["rows"], columns)]
            currents_a = quantised(currents_a, **layer["adc_a"]) if layer["adc_a"] else currents_a
            pairs_a[..., block["first_matrix_pair"] :][..., : len(columns)] += sign * currents_a
    outputs_a = pairs_a.reshape(*x.shape[:-1], -1, len(layer["slice_weights"])) @ layer["slice_weights"]
    return outputs_a * layer["outputs_per_a"] + (layer["digital_bias"] or 0)


def tiles_in(folder):
    return [np.loadtxt(folder / tile["effective"], delimiter=",") for tile in manifest_of(folder)["tiles"]]


def parallel_cnn(folder, windows_v):
    manifest, tiles, windows_v = manifest_of(folder), tiles_in(folder), windows_v[:, 0]
    x = windows_v - manifest["inputs"]["remove_mean"] * windows_v.mean(axis=1, keepdims=True)
    x, (*convolutions, hidden, output) = x / manifest["inputs"]["scale_v"], manifest["layers"]
    slid = (np.lib.stride_tricks.sliding_window_view(x, layer["kernel_size"][0], axis=1) for layer in convolutions)
    both = np.hstack([multiplied(layer, tiles, rows) for layer, rows in zip(convolutions, slid, strict=True)]).clip(0)
    halved = (both[:, 0:-1:2] + both[:, 1::2]) / 2
    return multiplied(output, tiles, multiplied(hidden, tiles, halved.transpose(0, 2, 1).reshape(len(x), -1)))


def level_cnn(folder, windows_v):
    manifest, tiles = manifest_of(folder), tiles_in(folder)
    x = windows_v - manifest["inputs"]["remove_mean"] * windows_v.mean(axis=-1, keepdims=True)
    x, (*convolutions, output), about = x / manifest["inputs"]["scale_v"], manifest["layers"], manifest["levels"]
    rms, means = np.sqrt(np.square(x).mean(axis=-1, keepdims=True)), []
    for layer in convolutions:
        rows = np.lib.stride_tricks.sliding_window_view(x / rms, layer["kernel_size"][0], axis=-1)
        means.append(multiplied(layer, tiles, rows[:, :, :: layer["stride"][0]]).clip(0).mean(axis=2))
    levels = np.log(np.concatenate(means, axis=-1) + about["floor"]) + np.log(rms)
    inputs = pooled(levels) if about["usual"] is None else (levels - about["usual"]).reshape(len(x), -1)
    return multiplied(output, tiles, inputs - about["centre"])


def trap_features(folder, windows_v):
    """(windows, channels, devices)."""
    manifest, devices, (windows, channels, samples) = manifest_of(folder), sheet(folder, "devices"), windows_v.shape
    chip, rate_hz, lost = manifest["hardware"], manifest["task"]["sample_rate_hz"], manifest["reset_samples"]
    shift_v, rate, slope_v = (
        np.array([chip[f"fast_{key}"], chip[f"slow_{key}"]])[:, None, None]
        for key in ("shift_v", "rate_per_s", "slope_v")
    )

    def threshold_v(filled):
        return chip["threshold_v"] + (shift_v * (filled - 0.5)).sum(axis=0)

    def advanced(filled, gate_v, dt_s):
        factor = np.exp((gate_v - threshold_v(filled) - chip["balance_v"]) / slope_v)
        gained, lost = rate * factor * (1 - filled), rate / factor * filled
        speed = rate * (factor + 1 / factor) + shift_v.sum() / slope_v * (gained + lost)
        return filled - (gained - lost) / speed * np.expm1(-speed * dt_s)

    def read(filled):
        current_a = chip["current_a"] * np.logaddexp(0, (chip["read_v"] - threshold_v(filled)) / chip["swing_v"]) ** 2
        step_a = manifest["adc_full_scale_a"] / (2 ** chip["adc_bits"] - 1)
        return quantised(current_a, step_a, 0, 2 ** chip["adc_bits"] - 1, 0) / manifest["feature"]["unit_a"]

    swing_v = devices["gain"][:, None] * filtered(joined(windows_v), devices, rate_hz)
    level_v, filled = chip["read_v"] + devices["bias_v"], np.full((2, channels, len(devices["gain"])), 0.5)
    gate_v = level_v[:, None] + (swing_v.clip(max=0) if manifest["rectify"] else swing_v)
    for _ in range(100):
        filled = advanced(filled, level_v, 1e6)
    rest, reads = read(filled), []
    for time, volts in enumerate(gate_v.clip(chip["gate_min_v"], chip["gate_max_v"]).transpose(2, 0, 1)):
        filled = advanced(filled, chip["reset_v"] if time % samples < lost else volts, 1 / rate_hz)
        reads.append(read(filled))
    reads, count = np.reshape(reads, (windows, samples, channels, -1)), manifest["reads"]
    chosen = np.sort(reads[:, lost + (np.arange(1, count + 1) * (samples - lost) - 1) // count], axis=1)
    before, after = reads[:, lost - 1] if lost else rest, chosen[:, count // 4 : count - count // 4].mean(axis=1)
    if (feature := manifest["feature"])["kind"] == "change":
        return (after - before) / feature["change_share"]
    return np.arcsinh(np.log((after + feature["floor_share"]) / (before + feature["floor_share"])) / feature["knee"])


def charge_trap(folder, windows_v):
    manifest, devices, table = manifest_of(folder), sheet(folder, "devices"), sheet(folder, "readout")
    about = manifest["readout"]
    scaling = sheet(folder, "inputs") if about["by_channel"] else devices
    x = (inputs_of(folder, trap_features(folder, windows_v)) - scaling["mean"]) / scaling["deviation"]
    classes = np.eye(len(manifest["task"]["classes"]))
    if "tiles" in manifest:
        return multiplied(manifest["layers"][0], tiles_in(folder), x)
    if about["kind"] == "dense":
        return x @ matrix(table, "device").T + table["bias"]
    if about["kind"] == "threshold":
        margins = (x - table["level"]).reshape(len(x), -1, len(devices["device"])).mean(axis=1)
        logits = between_cuts(about["sharpness"] * margins.min(axis=1), about["order"], about["cuts"])
        says = logits.argmax(axis=1)
        return classes[says & np.r_[0, says[:-1]]] if manifest["online"] else logits
    if about["kind"] == "tree":
        nodes, rows = np.zeros(len(x), int), np.arange(len(x))
        for _ in table["node"]:
            onward = np.where(
                x[rows, table["device"][nodes]] <= table["level"][nodes], table["below"][nodes], table["above"][nodes]
            )
            nodes = np.where(onward < 0, nodes, onward)
        return matrix(table, "share")[nodes]
    distances = np.square(x[:, None] - matrix(table, "device")).sum(axis=-1)
    if about["kind"] == "svm":
        margins = np.exp(-about["gamma"] * distances) @ matrix(table, "pair") + about["biases"]
        return classes[np.where(margins > 0, *np.transpose(about["pairs"]))].sum(axis=1)
    return classes[table["class"][distances.argsort()[:, : about["neighbours"]]]].sum(axis=1) * about["class_weights"]


def rram_sensor(folder, windows_v):
    manifest, sensor, cuts = manifest_of(folder), sheet(folder, "sensor"), sheet(folder, "thresholds")
    chip, (windows, channels, samples), batch = manifest["hardware"], windows_v.shape, manifest["batch_reads"]
    pulses_v = sensor["gain"] * filtered(joined(windows_v), sensor, chip["pulse_rate_hz"])[:, 0] + sensor["offset_v"]
    r_ohm, reads_ohm, k = np.full(channels, chip["r_rest_ohm"]), [], chip["speedup_per_ohm"]
    for v in pulses_v.clip(-chip["max_pulse_v"], chip["max_pulse_v"]).T:
        per_v, threshold_v, per_s = (
            np.where(v > 0, chip[f"rise_{key}"], chip[f"fall_{key}"])
            for key in ("ohm_per_v", "threshold_v", "ohm_per_s")
        )
        boundary = chip["r_rest_ohm"] + np.sign(v) * per_v * (abs(v) - threshold_v)
        gap = (np.sign(v) * (boundary.clip(chip["r_min_ohm"], chip["r_max_ohm"]) - r_ohm)).clip(0)
        shrink = np.exp(-k * per_s * np.expm1(chip["speedup_per_v"] * abs(v)) * chip["pulse_s"])
        reads_ohm.append(r_ohm := r_ohm + np.sign(v) * (gap + np.log1p(np.expm1(-k * gap) * shrink) / k))
    r = np.reshape(reads_ohm, (windows, samples // batch, batch, channels)).transpose(0, 3, 1, 2)
    changes = {"2B": 1 - r[..., -1] / r[..., 0], "3": r.max(axis=-1) / r.min(axis=-1) - 1}[manifest["strategy"]]
    change = inputs_of(folder, np.sort(changes)[..., -manifest["crossings"]])
    change = change @ sheet(folder, "inputs")["weight"] if change.ndim == 2 else change
    order = [*cuts["below"], cuts["above"][-1]]
    return between_cuts(change, order, cuts["change"]) / manifest["change_per_logit"]


def modulated(x_v, thresholds_v, refractory_steps):
    """UP and DOWN spikes in each step of a signal that is straight between its samples, one crossing at a time."""
    spikes, reference_v, free_at = np.zeros((2, len(x_v))), 0.0, None
    for step, (start_v, slope_v, threshold_v) in enumerate(
        zip(np.r_[0, x_v[:-1]], np.diff(x_v, prepend=0), thresholds_v, strict=True)
    ):
        at = 0.0
        while free_at is None or free_at < step + 1:
            if free_at is not None:
                at, free_at = free_at - step, None
                reference_v = start_v + slope_v * at
            if not slope_v or (at := max(at, (reference_v + np.sign(slope_v) * threshold_v - start_v) / slope_v)) > 1:
                break
            spikes[int(slope_v < 0), step] += 1
            free_at = step + at + refractory_steps
    return spikes


def spike_counts(folder, bands_v, thresholds_v, windows):
    """(bands, time) to (windows, neurons)."""
    manifest, neurons, synapses = manifest_of(folder), sheet(folder, "neurons"), sheet(folder, "synapses")
    dt_s, count, pairs = manifest["step_s"], len(neurons["neuron"]), zip(bands_v, thresholds_v, strict=True)
    inputs = np.vstack([modulated(*pair, manifest["hardware"]["refractory_s"] / dt_s) for pair in pairs])
    a, b = np.exp(-dt_s / synapses["tau_s"].reshape(count, -1)[:, 0]), np.exp(-dt_s / neurons["tau_s"])
    current, potential, fired = 0, 0, []
    for jump in (synapses["weight"].reshape(count, -1) @ inputs).T:
        current = a * current + jump
        potential = b * potential + (1 - b) * current
        fired.append(potential > neurons["threshold"])
        potential = potential * ~fired[-1]
    return np.reshape(fired, (windows, -1, count)).sum(axis=1)


def spiking_classifier(folder, windows_v):
    manifest, bands, table = manifest_of(folder), sheet(folder, "bands"), sheet(folder, "readout")
    bands_v = filtered(joined(windows_v), bands, manifest["task"]["sample_rate_hz"])
    thresholds_v = np.broadcast_to(bands["threshold_v"][:, None], bands_v.shape[1:])
    counts = np.stack([spike_counts(folder, channel_v, thresholds_v, len(windows_v)) for channel_v in bands_v], 1)
    return (
        inputs_of(folder, np.log1p(counts / manifest["readout"]["knee_spikes"])) @ matrix(table, "neuron").T
        + table["bias"]
    )


def hfo_detector(folder, windows_v):
    manifest, bands, table = manifest_of(folder), sheet(folder, "bands"), sheet(folder, "readout")
    rule, rate_hz, samples = manifest["baseline"], manifest["task"]["sample_rate_hz"], windows_v.shape[-1]
    signal_v, held = joined(windows_v), int(0.004 * rate_hz)
    signal_v = (signal_v - signal_v[:, held, None]) * (np.arange(signal_v.shape[1]) > held)
    (bands_v,), length = filtered(signal_v, bands, rate_hz), round(rule["window_s"] * rate_hz)
    thresholds_v = np.full(bands_v.shape, np.inf)
    for end in np.multiply(rule["after_windows"], samples):
        peaks_v = np.sort(abs(bands_v[:, : end // length * length]).reshape(len(bands_v), -1, length).max(axis=-1))
        baseline_v = peaks_v[:, : max(1, round(rule["share"] * peaks_v.shape[1]))].mean(axis=1)
        baseline_v = baseline_v ** (1 - rule["floor_share"]) * baseline_v[-1] ** rule["floor_share"]
        thresholds_v[:, end:] = (baseline_v * bands["threshold_over_baseline"])[:, None]
    counts = spike_counts(folder, bands_v, thresholds_v, len(windows_v))
    keeps, drives = np.exp(-samples / rate_hz / table["tau_s"]), matrix(table, "neuron") @ (counts / (1 + counts)).T
    levels = sum(lfilter([1 - keep], [1, -keep], drive) for keep, drive in zip(keeps, drives, strict=True))
    return np.c_[0 * levels, levels + manifest["readout"]["bias"]]


def bayes(folder, windows_v):
    pairs, bins, outputs = (sheet(folder, name) for name in ("pairs", "bins", "outputs"))
    rate_hz, samples = manifest_of(folder)["task"]["sample_rate_hz"], windows_v.shape[-1]
    log_odds = np.log(outputs["prior"] / (1 - outputs["prior"]) * (1 - outputs["threshold"]) / outputs["threshold"])
    for pair, channel, feature, _, tau_s, *band_hz in zip(*pairs.values(), strict=True):
        x, keep = np.hstack(windows_v)[channel].astype(float), np.exp(-1 / rate_hz / tau_s)
        x = sosfilt(butter(2, band_hz, "band", fs=rate_hz, output="sos"), x - x[0]) if any(band_hz) else x

        def mean(values, keep=keep):
            sums, counts = (lfilter([1], [1, -keep], terms) for terms in (values, np.ones_like(values)))
            return (sums / counts)[::-samples][::-1]

        values = {
            **{"mean": mean(x), "mean_abs": mean(abs(x)), "energy": mean(x**2), "energy_of_mean": mean(x) ** 2},
            "line_length": mean(abs(np.diff(x))) * rate_hz,
            "mobility": rate_hz * np.sqrt(mean(np.diff(x) ** 2) / (mean(x**2) - mean(x) ** 2)),
        }[feature]
        rows = bins["pair"] == pair
        chances = matrix(bins, "probability")[rows][np.searchsorted(bins["upper_edge"][rows], values)]
        log_odds = log_odds + np.log(chances / (1 - chances))
    return log_odds if log_odds.shape[1] > 1 else np.c_[0 * log_odds, log_odds]
