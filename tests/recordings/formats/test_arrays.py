import h5py
import numpy as np
import pytest
from corpora import eeg_uv
from numpy.testing import assert_allclose
from scipy.io import savemat

from hwtrain.errors import UserError
from hwtrain.recordings.channels import listed

SIGNAL = eeg_uv(0, 2, 2, 256).astype(float).round(2)
TIMES = np.arange(512) / 256


def lines(*columns, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def save_hdf5(path, **variables):
    """As MATLAB does: transposed, after a block of text."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            if isinstance(value, list):
                texts = [np.array([[ord(letter)] for letter in text], np.uint16) for text in value]
                value = [[file.create_dataset(f"#refs#/{k}", data=text).ref] for k, text in enumerate(texts)]
                file.create_dataset(name, data=value, dtype=h5py.ref_dtype).attrs["MATLAB_class"] = np.bytes_("cell")
            else:
                file.create_dataset(name, data=np.atleast_2d(value).T).attrs["MATLAB_class"] = np.bytes_("double")


@pytest.mark.parametrize("array", [SIGNAL, SIGNAL.T, np.asfortranarray(SIGNAL), SIGNAL.astype(">f4")[None]])
def test_npy_in_any_orientation(tmp_path, opened, array):
    np.save(path := tmp_path / "a.npy", array / 1000)
    source, signal = opened(path, sample_rate_hz=256, unit="mV", channel_names=["a", "b"])
    assert (list(listed(source)), source.duration_s) == (["a", "b"], 2)
    assert_allclose(signal, SIGNAL, rtol=1e-6)


def test_npy_faults(tmp_path, opened):
    np.save(path := tmp_path / "a.npy", SIGNAL)
    with pytest.raises(UserError, match=r"data\.sample_rate_hz"):
        opened(path)
    with pytest.raises(UserError, match="has 1 names, but"):
        opened(path, sample_rate_hz=1, channel_names=["a"])
    path.write_bytes(path.read_bytes().replace(b"(2, 512), }" + b" " * 9, b"(2, 512000000000), }"))
    with pytest.raises(UserError, match="claims more than it holds"):
        opened(path, sample_rate_hz=1)
    for array, message in ((np.zeros((3, 4, 50)), "shape"), (np.array([{}, 1]), "Python objects")):
        np.save(path, array)
        with pytest.raises(UserError, match=message):
            opened(path, sample_rate_hz=1)


@pytest.mark.parametrize(
    "save",
    [
        lambda path: savemat(path, {"x": SIGNAL, "Fs": 256, "labels": ["Fp1", "Cz"]}, do_compression=True),
        lambda path: savemat(
            path, {"EEG": {"data": SIGNAL.T, "srate": 256, "chanlocs": [{"labels": "Fp1"}, {"labels": "Cz"}]}}
        ),
        lambda path: savemat(path, {"x": SIGNAL, "time": TIMES, "channels": np.array(["Fp1", "Cz"], object)}),
        lambda path: save_hdf5(path, x=SIGNAL, fs=256.0, labels=["Fp1", "Cz"]),
        lambda path: save_hdf5(path, **{"rec/x": SIGNAL.T, "rec/fs": 256.0, "rec/labels": ["Fp1", "Cz"]}),
    ],
)
def test_matlab(tmp_path, opened, save):
    save(path := tmp_path / "a.mat")
    source, signal = opened(path)
    assert (list(listed(source)), source.sample_rate_hz) == (["Fp1", "Cz"], 256)
    assert_allclose(signal, SIGNAL, rtol=1e-6)
    assert_allclose(1e6 * source.read(0, [1], 5, 9), SIGNAL[1:, 5:9])


def test_matlab_asks_which_array_and_names_damage(tmp_path, opened):
    savemat(path := tmp_path / "a.mat", {"raw": SIGNAL, "filtered": SIGNAL[0], "fs": 256})
    with pytest.raises(UserError, match=r"data.variable=NAME, one of: raw \(2 x 512\), filtered"):
        opened(path)
    assert_allclose(opened(path, variable="filtered")[1], SIGNAL[:1], rtol=1e-6)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(UserError, match="cut short"):
        opened(path, sample_rate_hz=256)
    with h5py.File(path, "w") as file:
        file.create_dataset("x", (10**11, 2), "f8", chunks=True)
    with pytest.raises(UserError, match="more than it can hold"):
        opened(path, sample_rate_hz=256)


CLEAN = "time,Fp1,Cz\n" + lines(TIMES, *SIGNAL)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        CLEAN.replace(",", "   ").encode(),
        CLEAN.replace(",", ", ").encode(),
        CLEAN.replace("\n", ",\n").replace("Cz,", "Cz,unused").encode(),
        CLEAN.replace("\n", ",\n,,,\n").encode(),
        ('"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1]).encode(),
        ("Ratte 7, Aufnahme vom 3. M\xe4rz\n\n" + CLEAN.replace("Fp1", "Fp1 (\xb5V)")).encode("cp1252"),
        ("TIME (ms),Fp1 [mV],Cz\n" + lines(1000 * TIMES, SIGNAL[0] / 1000, SIGNAL[1])).encode(),
        ("time,Fp1,Cz\ns,V,uV\n" + lines(TIMES.round(3), SIGNAL[0] / 1e6, SIGNAL[1])).encode(),
        ("# Sampling rate: 256 Hz\n,Fp1,Cz\n" + lines(range(512), *SIGNAL)).encode(),
        ("t,Fp1,Cz,note\n" + lines(TIMES.round(2), *SIGNAL, ["fine"] * 512)).encode(),
    ],
    ids=lambda content: str(len(content)),
)
def test_text_as_people_save_it(tmp_path, opened, content):
    (path := tmp_path / "a.csv").write_bytes(content)
    source, signal = opened(path)
    assert (list(listed(source)), source.sample_rate_hz) == (["Fp1", "Cz"], 256)
    assert_allclose(signal, SIGNAL, rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "channels"),
    [
        (lines(SIGNAL[0]), 1),
        (lines(SIGNAL[0]).replace(".", ","), 1),
        ("0\n" + lines(SIGNAL[0]), 1),
        (lines(*SIGNAL), 2),
        (lines(TIMES, *SIGNAL, separator=" "), 2),
        (lines(*SIGNAL.T), 2),
        (lines(["a", "b"], *SIGNAL.T), 2),
        (lines(*SIGNAL[:1].T), 1),
    ],
    ids=range(8),
)
def test_text_without_a_header(tmp_path, opened, text, channels):
    (path := tmp_path / "a.txt").write_text(text)
    assert_allclose(opened(path, sample_rate_hz=256)[1], SIGNAL[:channels], rtol=1e-6)


def test_text_keeps_missing_values_and_gaps_in_their_place(tmp_path, opened):
    first = [*SIGNAL[0, :7], "", "NaN", *SIGNAL[0, 9:]]
    (path := tmp_path / "a.csv").write_text("time,a,b\n" + lines(TIMES + 10 * (TIMES >= 1), first, SIGNAL[1]))
    source, signal = opened(path)
    assert source.parts == [(0, 1), (11, 1)]
    assert np.isnan(signal).nonzero()[1].tolist() == [7, 8]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines([5, -3, 7] * 9, [12, 25, 31] * 9), "one number or two"),
        (CLEAN.replace("\n1.0,", "\n1.0,oops"), "line 258: 'oops"),
        (CLEAN.replace("\n0.0,", "\n0.0,oops"), "line 2: 'oops"),
        ("time,a\n#REF!," + lines(TIMES, SIGNAL[0])[4:], "line 2: '#REF!'"),
        (CLEAN + "2.0,1\n", "line 514: 2 cells"),
        (CLEAN.replace("\n1.0,", "\n0.1,"), "sample 257 is missing or goes back"),
        ("time,a\n" + lines(1000 * TIMES, SIGNAL[0]), "does not state its sampling rate"),
        ("", "is empty"),
        ("Dear reader,\nno numbers here.\n", "no columns of numbers"),
    ],
    ids=range(9),
)
def test_ambiguous_text_is_named(tmp_path, opened, text, message):
    (path := tmp_path / "a.csv").write_text(text)
    with pytest.raises(UserError, match=message):
        opened(path)


@pytest.mark.parametrize("digits", [4, 5, 6])
def test_times_with_few_digits_have_no_gaps(tmp_path, opened, digits, monkeypatch):
    monkeypatch.setattr("hwtrain.recordings.formats.arrays._TIMES_AT_ONCE", 2000)
    times = [f"{each:.{digits}g}" for each in np.arange(256 * 150) / 256]
    (path := tmp_path / "a.csv").write_text("time,Cz\n" + lines(times, np.resize(SIGNAL[0], len(times))))
    source, _ = opened(path)
    assert (source.sample_rate_hz, source.parts) == (256, [(0, 150)])


def test_ambiguous_times_need_the_rate(tmp_path, opened):
    jittered = np.cumsum(np.where(np.arange(512) % 16, 1e-4, 0.06))
    for times, rate_hz in ((np.arange(512) / 20, 20_000), (jittered, 256)):
        (path := tmp_path / f"{rate_hz}.csv").write_text("time,Cz\n" + lines(times, SIGNAL[0]))
        with pytest.raises(UserError, match=r"data\.sample_rate_hz"):
            opened(path)
        assert opened(path, sample_rate_hz=rate_hz)[0].parts == [(0, 512 / rate_hz)]


def test_rows_of_empty_cells_keep_their_time_unless_they_are_stray(tmp_path, opened):
    before, after = lines(*SIGNAL[:, :256]), lines(*SIGNAL[:, 256:])
    (path := tmp_path / "a.csv").write_text("a,b\n" + before + ",\n" * 128 + after + ",\n" * 9)
    source, signal = opened(path, sample_rate_hz=256)
    assert source.parts == [(0, 1), (1.5, 1)]
    assert_allclose(signal, SIGNAL, rtol=1e-6)
    path.write_text(f"a,b\n{before},\n{after}")
    source, _ = opened(path, sample_rate_hz=256)
    assert source.parts == [(0, 2)]
    assert "skipped" in source.notes[0]
