"""Writers of small synthetic files and corpora, in their publishers' layouts."""

from datetime import datetime, timedelta

import numpy as np
from scipy.io import savemat

from hwtrain.recordings.channels import DOUBLE_BANANA

START = datetime(2020, 1, 1, 22, 30)
CHB_CHANNELS = [*DOUBLE_BANANA, "P7-T7", "T7-FT9", "FT9-FT10", "FT10-T8", "T8-P8"]
ELECTRODES = ["FP1", "FP2", "F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2", "F7", "F8", "T3", "T4", "T5", "T6", "CZ"]


def write_edf(path, signals, rate_hz, labels, *, unit="uV", top=3276.7, start=START, stamps=None, marks=(), **header):
    """One-second records. With `stamps`, their times, it is EDF+. `header` replaces `records` or `kind`."""
    rates = np.broadcast_to(rate_hz, len(labels)).tolist()
    columns = [np.round(row / top * 32767).astype("<i2").reshape(-1, n) for row, n in zip(signals, rates, strict=True)]
    kind, labels, units = "", list(labels), np.broadcast_to(unit, len(labels)).tolist()
    if stamps is not None:
        lists = [f"+{stamp}\x14\x14\0".encode() for stamp in stamps]
        lists[0] += b"".join(
            f"+{onset}\x15{duration}\x14".encode() + text + b"\x14\0" for onset, duration, text in marks
        )
        columns.append(np.frombuffer(b"".join(each.ljust(400, b"\0") for each in lists), "<i2").reshape(-1, 200))
        kind, labels, units, rates = "EDF+D", [*labels, "EDF Annotations"], [*units, ""], [*rates, 200]
    count = len(labels)
    fixed = [("0", 8), ("X", 160), (f"{start:%d.%m.%y%H.%M.%S}", 16), (256 * (count + 1), 8)]
    fixed += [(header.get("kind", kind), 44), (header.get("records", len(columns[0])), 8), (1, 8), (count, 4)]
    each = [
        (labels, 16),
        ("", 80),
        (units, 8),
        (-top, 8),
        (top, 8),
        (-32767, 8),
        (32767, 8),
        ("", 80),
        (rates, 8),
        ("", 32),
    ]
    fields = fixed + [(value, width) for values, width in each for value in np.broadcast_to(values, count)]
    path.parent.mkdir(parents=True, exist_ok=True)
    head = b"".join(str(value).encode("latin-1").ljust(width) for value, width in fields)
    path.write_bytes(head + np.concatenate(columns, axis=1).tobytes())
    return path


def eeg_uv(seed, channels, seconds, rate_hz, seizures=(), louder=(), rows=slice(None)):
    """Noise, with a 7 Hz rhythm in each (onset, end) of `seizures`, and 1.3 times as large in those of `louder`."""
    signal = 20 * np.random.default_rng(seed).standard_normal((channels, round(seconds * rate_hz)), np.float32)
    times, gains = np.arange(signal.shape[1]) / rate_hz, np.linspace(60, 160, channels)[:, None]
    for onset, end in seizures:
        during = (times >= onset) & (times < end)
        signal[rows, during] += (gains * np.sin(2 * np.pi * 7 * times[during] + np.arange(channels)[:, None]))[rows]
    for onset, end in louder:
        signal[rows, (times >= onset) & (times < end)] *= 1.3
    return signal


def write_events(path, spans, label="sz"):
    rows = "".join(f"{onset}\t{end - onset}\t{label}\n" for onset, end in spans)
    path.write_text(f"onset\tduration\teventType\n{rows}")


def shifted(spans, by):
    return [(onset + by, end + by) for onset, end in spans]


def write_chbmit(root, seizures, *, files, seconds, rate_hz=256, case="chb01", louder=(), dated=True, seed=0):
    """`seizures` and `louder` count from the start of the first file. Files are 4 s apart."""
    lines = ["Data Sampling Rate: 256 Hz", "Channels in EDF Files:"]
    lines += [f"Channel {number}: {name}" for number, name in enumerate(CHB_CHANNELS, 1)]
    for index in range(files):
        name, offset = f"{case}_{index + 1:02d}.edf", index * (seconds + 4)
        start, end = START + timedelta(seconds=offset), START + timedelta(seconds=offset + seconds)
        own = [span for span in shifted(seizures, -offset) if 0 <= span[0] < seconds]
        signal = eeg_uv([seed, index], 23, seconds, rate_hz, own, shifted(louder, -offset))
        write_edf(root / case / name, signal, rate_hz, CHB_CHANNELS, start=start if dated else START)
        lines += ["", f"File Name: {name}", f"File Start Time: {start:%H:%M:%S}"]
        lines += [f"File End Time: {end.hour or 24}:{end:%M:%S}", f"Number of Seizures in File: {len(own)}"]
        for number, (onset, stop) in enumerate(own, 1):
            lines += [f"Seizure {number} Start Time:  {onset} seconds", f"Seizure {number} End Time: {stop} seconds"]
    (root / case / f"{case}-summary.txt").write_text("\r\n".join(lines))
    return root


def write_swec(root, seizures, *, hours, rate_hz, channels=24, louder=(), last_s=3600, seed=0):
    (folder := root / "long-term_dataset" / "ID01").mkdir(parents=True)
    for index in range(hours):
        spans = (shifted(each, -3600 * index) for each in (seizures, louder))
        signal = eeg_uv([seed, index], channels, last_s if index == hours - 1 else 3600, rate_hz, *spans)
        savemat(folder / f"ID01_{index + 1}h.mat", {"EEG": signal})
    begins, ends = np.array(seizures, float).T[..., None]
    savemat(folder / "ID01_info.mat", {"fs": np.uint16(rate_hz), "seizure_begin": begins, "seizure_end": ends})
    return root


def write_tusz(root, seizure_files=1):
    """Three subjects, one for each montage, with a seizure from 20 s to 32 s in each of their files but the last."""
    kinds = [("train", "01_tcp_ar", "REF", 256), ("dev", "02_tcp_le", "LE", 250), ("eval", "03_tcp_ar_a", "REF", 400)]
    for index, (part, montage, reference, rate_hz) in enumerate(kinds):
        subject, names = f"aaaaaaa{'abc'[index]}", [*ELECTRODES, *["A1", "A2"] * (index < 2), "EKG1"]
        labels = [*(f"EEG {name}-{reference}" for name in names), "PHOTIC PH"]
        for token, seizures in enumerate([*[[(20, 32)]] * seizure_files, []]):
            path = root / "edf" / part / subject / "s001_2008" / montage / f"{subject}_s001_t00{token}.edf"
            write_edf(path, eeg_uv([index, token], len(labels), 48, rate_hz, seizures), rate_hz, labels)
            row = "TERM,20.0000,32.0000,seiz,1.0000" if seizures else "TERM,0.0000,48.0000,bckg,1.0000"
            path.with_suffix(".csv_bi").write_text(
                f"# version = csv_v1.0.0\n# bname = {path.stem}\n# duration = 48.00 secs\n# montage_file = x.txt\n#\n"
                f"channel,start_time,stop_time,label,confidence\n{row}\n"
            )
    return root


RIPPLES_S = {"A1-2": [1.0, 2.5, 4.0, 5.5, 7.0], "B1-2": [3.2, 6.4]}


def hfos_uv(seed, seconds=8, rate_hz=2000):
    """Noise with ripples of 0.1 s at RIPPLES_S, and on each channel sharp spikes at 1.7 s and 4.7 s."""
    times = np.arange(seconds * rate_hz) / rate_hz
    signal = 3 * np.random.default_rng(seed).standard_normal((2, len(times)))
    signal += sum(150 * np.exp(-0.5 * ((times - each) / 0.0015) ** 2) for each in (1.7, 4.7))
    for row, onsets in zip(signal, RIPPLES_S.values(), strict=True):
        for onset in onsets:
            row += 30 * np.exp(-(((times - onset - 0.05) / 0.04) ** 4)) * np.sin(2 * np.pi * 130 * times)
    return signal


def write_hfos(root, files=2):
    rows = "".join(f"{onset}\t0.1\tripple_{name}\n" for name, onsets in RIPPLES_S.items() for onset in onsets)
    for seed in range(files):
        write_edf(root / f"{seed}.edf", hfos_uv(seed), 2000, list(RIPPLES_S))
        (root / f"{seed}_events.tsv").write_text(f"onset\tduration\ttrial_type\n{rows}")
    return root


def write_task(root, task, shuffled=False):
    """A small corpus of a task, and its settings. With `shuffled`, the labels have nothing to do with the signal."""
    rng, folder = np.random.default_rng(0), ["data=folder", f"data.root={root}", f"data.task={task}"]

    def spans(period_s, length_s, count):
        onsets = period_s * (np.arange(count) + 0.5)
        marked = onsets + shuffled * period_s * rng.uniform(-0.35, 0.25, count)
        return np.c_[onsets, onsets + length_s], np.c_[marked, marked + length_s].round(2)

    if task == "segments":  # a third are seizures, so that saying "never" is 67 % accurate
        classes = rng.permutation(36) if shuffled else np.arange(36)
        for k, name in enumerate(np.where(classes % 3, "calm", "seizure")):
            write_edf(root / name / f"{k}.edf", eeg_uv(k, 1, 4, 128, [(0, 4)] * (k % 3 == 0)), 128, ["C3"])
        return folder
    for k in range(2):
        if task == "detection":
            events, marks = spans(30, 4, 6)
            write_edf(root / f"{k}.edf", eeg_uv(k, 1, 180, 128, events), 128, ["C3"])
            write_events(root / f"{k}_events.tsv", marks)
        elif task == "prediction":
            events, marks = spans(600, 10, 5)
            before = np.c_[events[:, 0] - 70, events[:, 0]]
            write_edf(root / f"{k}.edf", eeg_uv(k, 8, 3000, 16, before), 16, ELECTRODES[:8])
            write_events(root / f"{k}_events.tsv", marks)
        else:
            write_edf(root / f"{k}.edf", hfos_uv(k), 2000, list(RIPPLES_S))
            moved = {name: np.add(at, shuffled * rng.uniform(-0.6, 0.6, len(at))) for name, at in RIPPLES_S.items()}
            rows = "".join(f"{onset:.2f}\t0.1\tripple_{name}\n" for name, onsets in moved.items() for onset in onsets)
            (root / f"{k}_events.tsv").write_text(f"onset\tduration\ttrial_type\n{rows}")
    preictal = ["window_s=4", "preictal_s=60", "horizon_s=5", "guard_s=10", "skip_first_s=0"] * (task == "prediction")
    return [*folder, *(f"data.{setting}" for setting in preictal)]


SIDES = ["C3", "C4", "P3", "P4"]


def write_sides(root, seed=0, channels=SIDES, seizures=6, seconds=8):
    """One patient's segments. Both classes have the same rhythm on one channel, so only its place tells them apart."""
    for k in range(seizures):
        for side, name in enumerate(("ictal", "postictal")):
            signal = eeg_uv(100 * seed + 2 * k + side, len(channels), seconds, 128)
            signal[side] += 100 * np.sin(2 * np.pi * 7 * np.arange(signal.shape[1]) / 128 + k)
            write_edf(root / name / f"{seed}-{k}.edf", signal, 128, channels)
    return root
