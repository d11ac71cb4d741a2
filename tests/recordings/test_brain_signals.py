"""Which channels are used by default."""

import edfio
import numpy as np
import pytest
import signal_files as files
from corpora import eeg_uv
from numpy.testing import assert_allclose
from scipy.io import savemat
from sheets import write_rows

from hwtrain.recordings.channels import derive, left_out, usable
from hwtrain.recordings.formats.arrays import MemorySource
from hwtrain.recordings.formats.opening import open_source
from hwtrain.recordings.source import Hints

SIGNAL = eeg_uv(0, 2, 2, 250).astype(float).round(2)


def shaft(name, digits=1, contacts=8):
    return [f"{name}{number:0{digits}}" for number in range(1, contacts + 1)]


def with_names(names):
    return MemorySource("file", np.zeros((len(names), 64)), 64, names)


@pytest.mark.parametrize(
    ("brain", "others"),
    [
        (
            ["EEG Fp1-Ref", "POL A1", "POL LA1", "POL T1", "POL E1", "POL A'2"],
            ["POL $A1", "$A2", "POL DC01", "POL DC12", "POL E", "POL EtCO2", "POL CO2Wave", "Events/Markers", "Mark1"],
        ),
        ([*shaft("DA"), *shaft("DB"), *shaft("DC", contacts=12)], ["TRIG"]),
        ([*shaft("POL DA"), *shaft("POL DC")], shaft("POL DC", 2, 16)),
        ([*shaft("DB", 2), *shaft("DC", 2, 12)], []),
        (shaft("LA"), [*shaft("DC", contacts=16), "OSAT", "PR", "Patient Event"]),
        (shaft("DC"), ["ECG"]),
        (["EEG C3-REF"], ["DC1-DC", "EEG LOC-REF", "LOC1", "LOC2", "CO2"]),
        ([*shaft("LOC"), *shaft("CO"), *shaft("ACC"), *shaft("MOT"), *shaft("CQ"), *shaft("X"), "Contact 1"], []),
        (
            ["EEG.AF3", "EEG.F7"],
            [
                "EEG.Counter",
                "EEG.Interpolated",
                "EEG.RawCq",
                "EEG.BatteryPercent",
                "MarkerValueInt",
                "CQ.AF3",
                "CQ.Overall",
                "EQ.F7",
                "MOT.Q0",
                "MOT.MagX",
                "POW.AF3.Theta",
                "PM.Stress.Raw",
            ],
        ),
        (
            ["AF3", "F7"],
            ["TIME_STAMP_s", "COUNTER", "INTERPOLATED", "RAW_CQ", "CQ_AF3", "F7_CQ", "GYROX", "SaturationFlag"],
        ),
        (
            ["RAW_TP9", "AF7"],
            [
                "Delta_TP9",
                "AUX_RIGHT",
                "Accelerometer_X",
                "Gyro_Z",
                "HeadBandOn",
                "HSI_TP9",
                "Heart_Rate",
                "Optics1",
                "Right AUX",
            ],
        ),
        (["EEG 1"], ["Battery Level", "Validation Indicator", "CNT", "BAT", "GYR X", "Link Quality", "x_dir", "ax"]),
        (["W", "X", "Y", "Z"], ["ECG"]),
        (["EXG Channel 0"], ["Sample Index", "Not Used", "Other.1", "Digital Channel 0 (D11)", "X", "Y", "Z"]),
        (["AUX1", "alpha"], ["ECG"]),
        (["x", "y"], []),
        ([], ["ECG", "POL DC01", "CQ.AF3"]),
    ],
    ids=range(17),
)
@pytest.mark.parametrize("others_first", [False, True])
def test_only_brain_signals_are_used_and_any_channel_can_be_named(brain, others, others_first):
    names = others + brain if others_first else brain + others
    source = with_names(names)
    assert list(usable(source)) == brain
    assert derive(source, others) == [((names.index(name), 1),) for name in others]


def test_a_pair_can_be_built_in_a_file_without_brain_signals():
    assert derive(with_names(["EOG1", "EOG2"]), ["EOG1-EOG2"]) == [((0, 1), (1, -1))]


def write_edf(folder, units, labels=("IN 0", "IN 1")):
    pairs = zip(SIGNAL, labels, units, strict=True)
    edfio.Edf([edfio.EdfSignal(x, 250, label=a, physical_dimension=b) for x, a, b in pairs]).write(folder / "a.edf")
    return folder / "a.edf"


def write_abf(folder, units):
    content = (path := files.write_abf(folder)).read_bytes()
    return files.written(path, content[:602], *(unit.ljust(8) for unit in units), content[618:])


def write_wfdb(folder, units):
    text = (path := files.write_wfdb(folder)).read_text()
    return files.written(path, text.replace("/uV", f"/{units[0]}", 1).replace("/uV 16 0 0 0 0 CZ", f"/{units[1]}"))


def write_matlab(folder, units):
    savemat(folder / "a.mat", {"x": SIGNAL, "fs": 250, "units": np.array(units, object)})
    return folder / "a.mat"


def text_writer(heading):
    def write(folder, units):
        names = [heading.format(name, unit) for name, unit in zip("ab", units, strict=True)]
        return write_rows(folder / "a.csv", [["fs = 250"], names, *SIGNAL.T])

    return write


@pytest.mark.parametrize(
    "write", [write_edf, write_abf, write_wfdb, write_matlab, *map(text_writer, ["{} ({})", "{}_{}", "{} in {}"])]
)
@pytest.mark.parametrize(("units", "used"), [(("pA", "mV"), [1]), (("nA", "mmHg"), [])])
def test_a_channel_that_is_no_voltage_is_left_out_even_if_no_other_remains(tmp_path, write, units, used):
    source = open_source(write(tmp_path, units), Hints())
    assert list(usable(source).values()) == used
    assert next(iter(left_out(source).values())) == f"in {units[0]}"


@pytest.mark.parametrize(
    ("rows", "used"),
    [
        ([["Units: pA"], ["a", "b (mV)"]], ["b"]),
        ([["Units: ms"], ["a", "b"]], ["a", "b"]),
        ([["a", "b"], ["pA", "mV"]], ["b"]),
        ([["Current (A)", "EEG (A)"]], ["EEG (A)"]),
        ([["CA1 (rad)", "Rat_MS"]], ["CA1 (rad)", "Rat_MS"]),
    ],
    ids=range(5),
)
def test_units_and_what_looks_like_them_in_text(tmp_path, rows, used):
    path = write_rows(tmp_path / "a.csv", [*rows, *SIGNAL.T])
    assert list(usable(open_source(path, Hints(250)))) == used


@pytest.mark.parametrize(
    ("units", "labels", "used"),
    [
        (("counts", "a.u."), ("a", "b"), ["a", "b"]),
        (("?V", "mV"), ("a", "ECG"), ["a"]),
        (("steps?", "furlong"), ("C3", "b"), ["C3"]),
    ],
)
def test_a_signal_without_a_physical_unit_is_read_in_the_given_one(tmp_path, units, labels, used):
    source = open_source(write_edf(tmp_path, units, labels), Hints(unit="mV"))
    assert list(usable(source)) == used
    assert "data.unit=mV" in source.notes[0]
    assert_allclose(1e3 * source.read(0, [0], 0, 500)[0], SIGNAL[0], atol=0.01)
    assert list(usable(open_source(write_edf(tmp_path, ("counts", "uV")), Hints()))) == ["IN 1"]
