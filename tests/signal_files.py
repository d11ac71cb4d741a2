"""Writers of small recordings in the amplifier makers' formats, byte by byte.

Each stores `COUNTS` at `RATE_HZ`, and returns the file to open. `MICROVOLTS` gives the size of one count in each.
"""

import json
import struct
from datetime import datetime

import h5py
import mne
import numpy as np
from scipy.io import savemat

RATE_HZ = 1000
COUNTS = np.random.default_rng(0).integers(-2000, 2000, (2, 6144)).astype("<i2")
NAMES = ["C3", "CZ"]
START = datetime(2021, 3, 4, 10, 20, 30)
HALF = COUNTS.shape[1] // 2


def packed(size, *fields):
    """Bytes that are zero but for the fields, each an offset, a format and its values."""
    content = bytearray(size)
    for offset, layout, *values in fields:
        struct.pack_into("<" + layout, content, offset, *values)
    return bytes(content)


def written(path, *parts):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"".join(part.encode() if isinstance(part, str) else part for part in parts))
    return path


def save_matlab_73(path, variables):
    """As MATLAB does: transposed, with a struct as a group, and the fields of several structs as references."""

    def store(group, name, value):
        if isinstance(value, dict):
            for key, field in value.items():
                store(group.require_group(name), key, field)
        elif isinstance(value, list):
            for key in value[0]:
                cells = [store(file, f"#refs#/{name}{key}{k}", row[key]).ref for k, row in enumerate(value)]
                group.require_group(name).create_dataset(key, data=[[cell] for cell in cells], dtype=h5py.ref_dtype)
        else:
            is_text, is_empty = isinstance(value, str), not np.size(value)
            content = np.array([*map(ord, value)], np.uint16) if is_text else [0, 0] if is_empty else value
            node = group.create_dataset(name, data=np.atleast_2d(content).T)
            node.attrs.update(MATLAB_class=np.bytes_("char" if is_text else "double"), MATLAB_empty=int(is_empty))
            return node
        return None

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)


def write_eeglab(folder, *, fdt=True, version=5, nested=False, **fields):
    empty = np.zeros((0, 0))
    content = {
        "data": "old name.fdt" if fdt else COUNTS / 2,
        **{"srate": float(RATE_HZ), "nbchan": 2.0, "pnts": float(COUNTS.shape[1]), "trials": 1.0},
        "chanlocs": [{"labels": name, "type": empty} for name in NAMES],
        "event": [
            {"type": "seizure", "latency": 1001.0, "duration": 1500.0},
            {"type": 7.0, "latency": 4001.0, "duration": empty},
        ],
        **fields,
    }
    if fdt:
        written(folder / "a.fdt", (COUNTS.T / 2).astype("<f4").tobytes())
    (savemat if version == 5 else save_matlab_73)(folder / "a.set", {"EEG": content} if nested else content)
    return folder / "a.set"


def fif_raw():
    raw = mne.io.RawArray(COUNTS * 0.5e-6, mne.create_info(NAMES, RATE_HZ, "seeg"), first_samp=2000, verbose="error")
    raw.set_meas_date((START - datetime(1970, 1, 1)).total_seconds() - 2)
    return raw.set_annotations(mne.Annotations([1], [1.5], ["seizure"]))


def write_fif(folder):
    fif_raw().save(folder / "a.fif", verbose="error")
    return folder / "a.fif"


def write_nihon_kohden(folder, blocks=((0, 6000, "102030"),), codes=(4, 17), suffixes=(".EEG", ".21E", ".LOG")):
    device, body, addresses = b"EEG-1100C V01.00", b"", []
    for first, last, time in blocks:
        addresses.append((0x412 + 20 * len(addresses), "I", 0x17FE + len(body)))
        inputs = [(39 + 10 * k, "B", code) for k, code in enumerate(codes)]
        layout = (20, "6sHI", bytes.fromhex("210304" + time), 0xC000 | RATE_HZ, (last - first) // 100)
        body += packed(59, (0, "B", 1), layout, (38, "B", 2), *inputs)
        body += (np.vstack([COUNTS, COUNTS[:1]])[:, first:last].T.astype(int) + 32768).astype("<u2").tobytes()
    start = [(0, "16s", device), (0x81, "16sBI", device, 1, 0x400), (0x401, "16sB", device, len(blocks))]
    written(folder / f"a{suffixes[1]}", "[ELECTRODE]\r\n0004=C3\r\n\r\n0017=CZ\r\n0042=C3\r\n[SD_DEF]\r\n0004=x\r\n")
    entries = [(b"seizure start", b"000001"), (b"seizure end", b"000004"), ("Ger\xe4usch".encode("cp1252"), b"000005")]
    log = b"".join(packed(45, (0, "20s6s", *entry)) for entry in entries)
    written(folder / f"a{suffixes[2]}", packed(0x414, start[0], start[1], (0x401, "16sxB", device, len(entries))), log)
    return written(folder / f"a{suffixes[0]}", packed(0x17FE, *start, *addresses), body)


def write_persyst(folder, more="", dtype="<i2"):
    written(folder / "a.dat", COUNTS.T.astype(dtype).tobytes())
    return written(
        folder / "a.lay",
        "[FileInfo]\r\nFile=D:\\EEG\\old.dat\r\nFileType=Interleaved\r\nSamplingRate=1000\r\nHeaderLength=0\r\n",
        f"Calibration=0.5\r\nWaveformCount=2\r\nDataType={7 * (dtype == '<i4')}\r\n\r\n",
        "[Patient]\r\nTestDate=03/04/21\r\nTestTime=10:20:30\r\n[ChannelMap]\r\nCZ=2\r\nC3=1\r\n",
        f"[Comments]\r\n1.000,1.500,0,65536,seizure\r\n{more}",
    )


def write_nicolet(folder):
    written(
        folder / "a.head",
        f"start_ts={START}.000\nnum_samples={COUNTS.shape[1]}\nsample_freq={RATE_HZ}\nconversion_factor=0.5\n",
        "num_channels=2\nelec_names=[C3,CZ]\npat_id=1\nadm_id=1\nrec_id=1\nduration_in_sec=6\nsample_bytes=2\n",
    )
    return written(folder / "a.data", COUNTS.T.tobytes())


def write_wfdb(folder, name="a", gain="2/uV", counts=COUNTS, names=NAMES):
    written(folder / f"{name}.dat", counts.T.tobytes())
    lines = [f"{name}.dat 16 {gain} 16 0 0 0 0 {label}\n" for label in names]
    return written(folder / f"{name}.hea", f"{name} {len(names)} 1000 {counts.shape[1]} 10:20:30 04/03/2021\n", *lines)


def wfdb_annotations(*marks):
    """Each mark is the samples since the one before, a code and a text."""
    content = b""
    for samples, code, text in marks:
        content += struct.pack("<4H", 59 << 10, samples >> 16, samples & 0xFFFF, code << 10)
        content += struct.pack("<H", 63 << 10 | len(text)) + text + b"\0" * (len(text) % 2) if text else b""
    return content + b"\0\0"


def write_marked_wfdb(folder):
    written(folder / "a.seizures", wfdb_annotations((1000, 32, b""), (1500, 33, b"")))
    return write_wfdb(folder)


def write_spike2(folder, pause_ticks=0):
    """A tick is 10 microseconds. The second channel is sampled a tick later, and ends a sample sooner."""

    def pascal(text):
        return bytes([len(text)]) + text

    def wave(values, interval, late=0):
        firsts = range(0, len(values), 192)
        ticks = [first * interval + late + pause_ticks * (2 * first >= len(values)) for first in firsts]
        parts = [values[first : first + 192] for first in firsts]
        return [
            (at, at + interval * (len(part) - 1), len(part), part.tobytes())
            for at, part in zip(ticks, parts, strict=True)
        ]

    def marks(*entries):
        return [
            (
                entries[0][0],
                entries[-1][0],
                len(entries),
                b"".join(struct.pack("<i", at) + rest for at, rest in entries),
            )
        ]

    texts = [(100_000, "seizure start"), (250_000, "seizure end")]
    channels = [
        (1, b"C3", b"mV", 3.2768, 100, wave(COUNTS[0], 100)),
        (1, b"CZ", b"uV", 3276.8, 100, wave(COUNTS[1, :-1], 100, late=1)),
        (8, b"Notes", b"", 0, 0, marks(*((at, bytes(4) + text.encode().ljust(20, b"\0")) for at, text in texts))),
        (5, b"Keyboard", b"", 0, 0, marks((400_000 + pause_ticks, b"s\0\0\0"))),
        *[(1, b"Temp", b"degC", 1, 10_000, wave(COUNTS[0, :60], 10_000))] * (not pause_ticks),
    ]
    table, body = b"", b""
    for kind, title, unit, scale, interval, blocks in channels:
        first = 2048 + len(body)
        for block in blocks:
            body += packed(512, (4, "iiixxh", 2048 + len(body) + 512, *block[:3]), (20, f"{len(block[3])}s", block[3]))
        places = (6, "iihh", first, 2048 + len(body) - 512, len(blocks), 20 * (kind == 8))
        table += packed(140, places, (102, "ixx10s4xBxff6s", interval, pascal(title), kind, scale, 0, pascal(unit)))
    date = (44, "d6BH", 1e-6, 0, 30, 20, 10, 4, 3, 2021)
    header = packed(512, (0, "h10s8xhh", 6, b"(C) CED 87", 10, 1), (30, "h", len(channels)), date)
    return written(folder / "a.smr", header, table.ljust(1536, b"\0"), body)


def write_abf(folder, version=1, header_bytes=6144, counts=COUNTS):
    """Tags are timed in units of 12.5 microseconds."""
    samples = counts.T.tobytes()
    tags = b"".join(
        struct.pack("<i56s4x", at, text.ljust(56)) for at, text in [(80_000, b"sz on"), (200_000, b"sz off")]
    )
    tags_block, seconds = (header_bytes + len(samples)) // 512, 10 * 3600 + 20 * 60 + 30
    if version == 1:
        fields = [
            (0, "4sfhi", b"ABF ", 1.83, 3, counts.size),
            (20, "ii", 20210304, seconds),
            (40, "iii", header_bytes // 512, tags_block, 2),
            (120, "hf4xf", 2, 500, 12.5),
            (244, "f4xi", 10, 32768),
            (410, "16h", 0, 1, *[-1] * 14),
            (442, "10s10s", b"C3", b"CZ"),
            (602, "8s8s", b"mV      ", b"\xb5V      "),
            *[(offset, "2f", 1, 1) for offset in (730, 1050)],
            (922, "2f", 10 / 32768 / 0.5e-3, 10 / 32768 / 0.5),
        ]
    else:
        strings = b"\0\0Clampex\0C3\0mV\0CZ\0\xb5V\0"
        sections = {0: (1, 512, 1), 1: (2, 128, 2), 9: (3, len(strings), 5), 11: (tags_block, 64, 2)}
        sections[10] = (header_bytes // 512, 2, counts.size)
        fields = [
            (0, "4s4b8xII", b"ABF2", 0, 0, 6, 2, 20210304, 1000 * seconds),
            *[(76 + 16 * section, "IIq", *entry) for section, entry in sections.items()],
            (512, "hf8xf", 3, 1000, 12.5),
            (512 + 110, "f4xi", 10, 32768),
            (1536, f"{len(strings)}s", strings),
        ]
        for k, step in enumerate((0.5e-3, 0.5)):
            fields += [
                (1024 + 128 * k + 28, "f8xf4xf", 1, 10 / 32768 / step, 1),
                (1024 + 128 * k + 74, "ii", 2 + 2 * k, 3 + 2 * k),
            ]
    return written(folder / "a.abf", packed(header_bytes, *fields), samples, tags)


def write_neuralynx(folder, suffix="", began_us=5_000_000_000, pause_us=0, lengths=(512,) * 12, step_us=1000):
    """The input is inverted, as it usually is."""
    top = (
        '######## Neuralynx Data File Header\r\n-TimeCreated 2021/03/04 10:20:30\r\n-ApplicationName Cheetah "6.3"\r\n'
    )
    for k, name in enumerate(NAMES):
        header = (
            f"{top}-FileType CSC\r\n-AcqEntName {name}\r\n-SamplingFrequency {RATE_HZ}\r\n-ADChannel {k}\r\n"
            "-ADBitVolts 0.0000005\r\n-InputRange 16383\r\n-InputInverted True\r\n"
        )
        records, first = [], 0
        for length in lengths:
            time_us = began_us + step_us * first + pause_us * (first >= HALF)
            samples = (-COUNTS[k, first : first + length]).tobytes()
            records.append(struct.pack("<QIII1024s", time_us, k, RATE_HZ, length, samples))
            first += length
        written(folder / f"CSC{k + 1}{suffix}.ncs", header.encode().ljust(1 << 14, b"\0"), *records)
    events = [(-900, b"Starting Recording"), (1000 * step_us, b"seizure start"), (2500 * step_us, b"seizure end")]
    records = [packed(184, (6, "Q", began_us + time_us), (56, "128s", text)) for time_us, text in events]
    written(folder / f"Events{suffix}.nev", top.encode().ljust(1 << 14, b"\0"), *records)
    return folder / f"CSC1{suffix}.ncs"


def write_blackrock(folder, suffix=".ns2", blocks=((0, 6144, 0),), names=NAMES, version=(2, 3)):
    """Each block is its first and last sample, and its time in 30,000ths of a second."""
    ticks, marks = ("Q", (b"BRSMPGRP", b"BREVENTS")) if version[0] == 3 else ("I", (b"NEURALCD", b"NEURALEV"))
    date = (286, "II8HI", 30, 30_000, 2021, 3, 4, 4, 10, 20, 30, 0, len(names))
    parts = [packed(314, (0, "8sBBI", marks[0], *version, 314 + 66 * len(names)), date)]
    for k, name in enumerate(names):
        parts.append(packed(66, (0, "2sH16sxx4h16s", b"CC", k + 1, name.encode(), -32764, 32764, -8191, 8191, b"uV")))
    for first, last, time in blocks:
        parts += [struct.pack(f"<B{ticks}I", 1, time, last - first), COUNTS[: len(names), first:last].T.tobytes()]
    packets = [(30_000, 0xFFFF, 0, b"seizure start"), (50_000, 1, 0, b"spike")]
    packets.append((75_000, 0xFFFF, 1, "seizure end".encode("utf-16-le")))
    header = packed(336, (0, "8sBBxxIII", marks[1], *version, 336, 104, 30_000))
    written(folder / "a.nev", header, *(packed(104, (0, f"{ticks}HB5x40s", *packet)) for packet in packets))
    return written(folder / f"a{suffix}", *parts)


def write_intan(folder, whole=True, pause=0, suffix=".rhd"):
    def text(value):
        return struct.pack("<I", 2 * len(value)) + value.encode("utf-16-le")

    stimulates = suffix == ".rhs"
    header = struct.pack("<Ihhf", 0xD69127AC if stimulates else 0xC6912702, 3, 0, RATE_HZ)
    header += bytes(60 if stimulates else 36) + text("") * 3 + bytes(4) + text("") + struct.pack("<h", 1)
    inputs = [("A-000", NAMES[0], 0), ("A-001", NAMES[1], 0), *[("A-AUX1", "tilt", 1)] * (not stimulates)]
    header += text("Port A") + text("A") + struct.pack("<3h", 1, len(inputs), 2)
    for k, (native, name, kind) in enumerate(inputs):
        header += text(native) + text(name) + struct.pack("<4h", k, k, kind, 1) + bytes(22 if stimulates else 20)
    times = (np.arange(COUNTS.shape[1]) + pause * (np.arange(COUNTS.shape[1]) >= HALF) + 777).astype("<i4")
    if not whole:
        written(folder / "rat_210304_102030/time.dat", times.tobytes())
        written(folder / "rat_210304_102030/amplifier.dat", COUNTS.T.tobytes())
        written(folder / "rat_210304_102030/auxiliary.dat", bytes(2 * len(times)))
        return written(folder / "rat_210304_102030/info.rhd", header)
    unsigned, rest = (COUNTS.astype(int) + 32768).astype("<u2"), bytes(512 if stimulates else 64)
    blocks = [
        times[k : k + 128].tobytes() + unsigned[:, k : k + 128].tobytes() + rest for k in range(0, len(times), 128)
    ]
    return written(folder / f"rat_210304_102030{suffix}", header, *blocks)


def write_open_ephys(folder, pause=0, numbers="sample_numbers.npy"):
    folder /= "Record Node 101/experiment1/recording1"
    channels = [{"channel_name": name, "bit_volts": 0.5, "units": "uV"} for name in [*NAMES, "AUX1"]]
    written(folder / "continuous/Board/continuous.dat", np.vstack([COUNTS, COUNTS[:1]]).T.tobytes())
    samples = np.arange(COUNTS.shape[1])
    events = {"MessageCenter": ("text", [1000, 2500], [b"seizure start", b"seizure end"])}
    events["Board/TTL"] = ("states" if numbers == "sample_numbers.npy" else "channel_states", [2600, 2700], [2, -2])
    places = {"continuous/Board": samples + pause * (samples >= HALF)}
    for name, (kind, at, values) in events.items():
        (folder / "events" / name).mkdir(parents=True)
        np.save(folder / "events" / name / f"{kind}.npy", values)
        np.save(folder / "events" / name / "channels.npy", [2, 2])
        places[f"events/{name}"] = np.array(at)
    for place, at in places.items():
        np.save(folder / place / "timestamps.npy", np.full(len(at), -1.0))  # as when it was not synchronised
        np.save(folder / place / numbers, at + 50_000)
    written(
        folder / "sync_messages.txt", "Software Time (milliseconds since midnight Jan 1st 1970 UTC): 1614853230000\n"
    )
    structure = {
        "continuous": [{"folder_name": "Board/", "sample_rate": RATE_HZ, "channels": channels}],
        "events": [{"folder_name": f"{name}/", "channel_name": name, "sample_rate": RATE_HZ} for name in events],
    }
    return written(folder / "structure.oebin", json.dumps(structure))


def write_open_ephys_legacy(folder, pause=0, suffix=""):
    header = "header.version = 0.4;\nheader.date_created = '4-Mar-2021 102030';\nheader.sampleRate = 1000;\n"
    header = f"{header}header.bitVolts = 0.5;\n".ljust(1024)
    for k, row in enumerate(COUNTS):
        records = [
            struct.pack("<qHH2048s10x", 50_000 + first + pause * (first >= HALF), 1024, 0, part.astype(">i2").tobytes())
            for first, part in zip(range(0, len(row), 1024), row.reshape(-1, 1024), strict=True)
        ]
        written(folder / f"100_CH{k + 1}{suffix}.continuous", header, *records)
    edges = [struct.pack("<qh4BH", at, 0, 3, 100, high, 1, 0) for at, high in ((52_600, 1), (52_700, 0))]
    written(folder / f"all_channels{suffix}.events", header, *edges)
    written(folder / f"messages{suffix}.events", "50000 Software time: 1\n51000 seizure start\n52500 seizure end\n")
    return folder / f"100_CH1{suffix}.continuous"


MICROVOLTS = {
    write_eeglab: 0.5,
    write_fif: 0.5,
    write_nihon_kohden: 3200 / 32768,
    write_persyst: 0.5,
    write_nicolet: 0.5,
    write_marked_wfdb: 0.5,
    write_spike2: 0.5,
    write_abf: 0.5,
    write_neuralynx: 0.5,
    write_blackrock: 0.25,
    write_intan: 0.195,
    write_open_ephys: 0.5,
    write_open_ephys_legacy: 0.5,
}
