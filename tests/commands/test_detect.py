import csv
import re
import shutil

import mne
import numpy as np
import pytest
from corpora import eeg_uv, write_edf, write_events
from scipy.signal import resample_poly

import hwtrain as library
from hwtrain.recordings import signal as signal_module
from hwtrain.utils.notes import UserNote

NAMES = ["C3-P3", "C4-P4"]
ON_BURSTS = ["data=folder", "scoring={before_s:1,after_s:1,merge_s:1}", "chips=2", "logger=csv"]
ON_BURSTS += ["model.filters=4", "model.epochs={float:6,qat:1,hardware:2}", "data.balanced_batches=10"]
BURSTS = [(20, 22), (50, 52), (56, 58)]


def events_in(folder, name="events.tsv"):
    with (folder / name).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def spans_in(folder, name="events.tsv"):
    rows = events_in(folder, name)
    return np.array([(float(row["onset"]), float(row["onset"]) + float(row["duration"])) for row in rows])


def write_bursts(root, channels=2):
    for index in range(2):
        bursts = [(10 + 15 * k + index, 12 + 15 * k + index) for k in range(5)]
        write_edf(root / f"rat{index}.edf", eeg_uv(index, channels, 90, 128, bursts), 128, NAMES[:channels])
        write_events(root / f"rat{index}_events.tsv", bursts)


@pytest.fixture
def run(shared_run):
    """Trained on a rodent's 2 s events."""
    return shared_run("bursts", *ON_BURSTS, data=write_bursts)


@pytest.fixture
def detect(hwtrain, run, tmp_path):
    def detect(path, *settings, run=run, status=0):
        out = tmp_path / f"out{len(list(tmp_path.glob('out*')))}"
        result = hwtrain("detect", f"run={run}", f"input={path}", f"out={out}", *settings, status=status)
        return result.err if status else out

    return detect


@pytest.fixture
def night(tmp_path):
    return write_edf(tmp_path / "night.edf", eeg_uv(9, 2, 80, 128, BURSTS), 128, NAMES)


def test_training_scores_events(run, results):
    summary = results(run)["summary"]
    assert (summary["events/sensitivity"], summary["events/f1"], summary["events/false_alarms_per_day"]) == (1, 1, 0)
    assert 0 < summary["events/latency_s"] < 1.5
    assert len(results(run)["events"]) == 10


@pytest.mark.slow
def test_eval_repeats_the_events_and_takes_other_tolerances(hwtrain, run, results, tmp_path):
    hwtrain("eval", f"run={run}", "out=again")
    assert results(tmp_path / "again")["summary"] == results(run)["summary"]
    hwtrain("eval", f"run={run}", "out=lenient", "scoring.merge_s=90")
    assert len(results(tmp_path / "lenient")["events"]) == 2
    hwtrain("ablate", f"run={run}", "out=ablated", "chips=1", "ablation.axes={adc_bits:[6]}")
    assert "adc_bits" in (tmp_path / "ablated/ablation.csv").read_text()


def test_short_events_are_found_one_by_one_in_szcores_format(detect, night):
    out = detect(night)
    assert spans_in(out) == pytest.approx(np.array(BURSTS), abs=0.6)
    first = events_in(out)[0]
    assert list(first) == ["onset", "duration", "eventType", "confidence", "channels", "dateTime", "recordingDuration"]
    assert (first["eventType"], first["dateTime"], first["recordingDuration"]) == ("sz", "2020-01-01 22:30:00", "80.00")
    assert not re.search(r'(src|href)="http', (out / "report.html").read_text())


@pytest.mark.usefixtures("_drawn_figures")
def test_no_event_is_one_row_of_background(detect, tmp_path):
    out = detect(write_edf(tmp_path / "calm.edf", eeg_uv(9, 2, 30, 128), 128, NAMES))
    assert [(row["onset"], row["duration"], row["eventType"]) for row in events_in(out)] == [("0.00", "30.00", "bckg")]
    assert (out / "unscored.tsv").read_text() == "onset\tduration\treason\tchannels\n"


def test_time_without_a_signal_is_not_background(hwtrain, run, results, tmp_path):
    signal_v = 1e-6 * eeg_uv(9, 2, 60.25, 128)
    signal_v[:, : 128 * 5], signal_v[:, 128 * 20 : 128 * 30] = np.nan, 0
    raw = mne.io.RawArray(signal_v, mne.create_info(NAMES, 128, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(40, 10, "BAD_ACQ_SKIP")).save("night_raw.fif", verbose="error")
    printed, out = hwtrain("detect", f"run={run}", "input=night_raw.fif", "out=out").out, tmp_path / "out"
    assert {row["eventType"] for row in events_in(out)} == {"bckg"}
    assert spans_in(out).tolist() == [[5, 20], [30, 40], [50, 60]]
    assert spans_in(out, "unscored.tsv").tolist() == [[0, 5], [20, 30], [40, 50], [60, 60.25]]
    reasons = [row["reason"] for row in events_in(out, "unscored.tsv")]
    assert reasons == ["no usable signal", "no usable signal", "gap", "shorter than a window"]
    assert [results(out)["summary"][f"detect/{key}_s"] for key in ("scored", "unscored")] == [35, 25.25]
    for text in (printed, (out / "report.html").read_text()):
        assert "no events in 35.0 s of 2 channels. The rest of its 60.2 s could not be judged." in text

    # From Python, the same windows have logits.
    model = library.load(run).model
    with pytest.warns(UserNote, match="windows have no signal"):
        logits = model(raw)
    onsets_s = model.onsets_s(raw)[logits[0, :, 0].isfinite()]
    assert [onsets_s[0], len(onsets_s) * model.task.window_s, (onsets_s // 10 == 4).sum()] == [5, 35, 0]


def test_a_signal_of_another_scale_is_named(hwtrain, run, tmp_path):
    write_edf(tmp_path / "faint.edf", eeg_uv(9, 2, 60, 128) / 4, 128, NAMES)
    printed = hwtrain("detect", f"run={run}", "input=faint.edf", "out=out").out
    for text in (printed, (tmp_path / "out/report.html").read_text()):
        assert re.search(r"faint\.edf is (3\.9|4|4\.1) times smaller than the training data", text)


def test_a_channel_in_another_unit_is_left_out(detect, results, tmp_path):
    np.save(tmp_path / "night.npy", eeg_uv(9, 2, 30, 128) * [[1000], [1]])
    out = detect("night.npy", "data.sample_rate_hz=128")
    assert [row["eventType"] for row in events_in(out)] == ["bckg"]
    assert re.match(r"In night\.npy, 1 is [0-9,]+ times larger.* left out", results(out)["data"]["notes"][0])


@pytest.mark.filterwarnings("error::hwtrain.utils.notes.UserNote")
def test_a_model_in_python_warns_of_another_scale_and_reads_mne_by_name(run):
    model, signal_v = library.load(run).model, 1e-6 * eeg_uv(9, 2, 60, 128, BURSTS)
    windows_v = signal_v.reshape(2, -1, model.task.window_samples).swapaxes(0, 1)
    info = mne.create_info(["X", *NAMES[::-1]], 128, ["ecg", "eeg", "eeg"])
    epochs = mne.EpochsArray(windows_v[:, [0, 1, 0]], info, verbose="error")
    assert model.software(epochs).equal(model.software(windows_v))
    for call in (model, model.software):
        with pytest.warns(UserNote, match="times larger than the training data") as caught:
            call(5 * windows_v)
        assert caught[0].filename == __file__


def test_other_rates_units_and_channels_give_the_same_events(detect, tmp_path):
    signal_uv = resample_poly(eeg_uv(9, 3, 80, 128, BURSTS), 125, 32, axis=1)
    np.save(tmp_path / "night.npy", signal_uv.T / 1000)
    assert "data.sample_rate_hz" in detect("night.npy", status=2)
    out = detect("night.npy", "data.sample_rate_hz=500", "data.unit=mV")
    assert spans_in(out) == pytest.approx(np.array(BURSTS), abs=0.6)
    assert "wrong unit. Check data.unit" in detect("night.npy", "data.sample_rate_hz=500", status=2)


def test_a_moved_run_needs_no_data(detect, run, night, tmp_path):
    moved = shutil.copytree(run, tmp_path / "moved")
    for name in ("config.yaml", "results.json"):
        (moved / name).write_text((moved / name).read_text().replace(str(run.parent), "/gone"))
    assert events_in(detect(night, run=moved)) == events_in(detect(night))


def test_pieces_equal_one_pass(detect, tmp_path, monkeypatch):
    path = write_edf(tmp_path / "night.edf", eeg_uv(9, 2, 80, 200, BURSTS), 200, NAMES)
    whole = events_in(detect(path))
    monkeypatch.setattr(signal_module, "VALUES_AT_ONCE", 700)
    assert events_in(detect(path)) == whole


@pytest.mark.usefixtures("_drawn_figures")
def test_times_count_through_gaps(detect, tmp_path):
    stamps = [*range(10), *range(100, 120)]
    path = write_edf(tmp_path / "gaps.edf", eeg_uv(9, 2, 30, 128, [(20, 22)]), 128, NAMES, stamps=stamps)
    assert spans_in(detect(path)) == pytest.approx(np.array([(110, 112)]), abs=0.6)


@pytest.mark.usefixtures("_drawn_figures")
def test_nan_is_reported_and_not_scored(detect, results, tmp_path):
    signal_uv = eeg_uv(9, 2, 80, 128, BURSTS)
    signal_uv[:, 128 * 30 : 128 * 40] = np.nan
    np.save(tmp_path / "night.npy", signal_uv)
    out = detect("night.npy", "data.sample_rate_hz=128")
    assert spans_in(out) == pytest.approx(np.array(BURSTS), abs=0.6)
    assert results(out)["summary"]["detect/scored_s"] == 70
    assert results(out)["summary"]["detect/time_in_alarm"] == pytest.approx(np.diff(spans_in(out)).sum() / 70)
    assert "NaN for 10 s" in (out / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.usefixtures("_drawn_figures")
def test_a_single_channel_model_names_the_channels_and_they_stay_text(detect, shared_run, tmp_path):
    run = shared_run("bursts-one-channel", *ON_BURSTS, data=lambda root: write_bursts(root, channels=1))
    signal_uv = np.concatenate([eeg_uv(5, 1, 80, 128, BURSTS[:1]), eeg_uv(6, 1, 80, 128, BURSTS[1:])])
    out = detect(write_edf(tmp_path / "<i>.edf", signal_uv, 128, ["=1+1", "<b>"]), run=run)
    assert [row["channels"] for row in events_in(out)] == ["'=1+1", "<b>", "<b>"]
    page = (out / "report.html").read_text()
    assert "&lt;b&gt;" in page
    assert not re.search("<b>|<i>", page)


@pytest.mark.slow
def test_a_montage_is_matched_by_name_or_refused(detect, shared_run, night, tmp_path):
    run = shared_run("bursts-montage", *ON_BURSTS, "model.pool_channels=false", data=write_bursts)
    signal_uv = eeg_uv(9, 2, 80, 128, BURSTS)
    referential = [0 * signal_uv[0], signal_uv[1], signal_uv[0], 0 * signal_uv[0]]
    path = write_edf(tmp_path / "referential.edf", referential, 128, [f"EEG {n}-REF" for n in ("P4", "C4", "C3", "P3")])
    assert events_in(detect(path, run=run)) == events_in(detect(night, run=run))
    other = write_edf(tmp_path / "other.edf", signal_uv, 128, ["C3-P3", "O1-O2"])
    assert "has no C4-P4" in detect(other, run=run, status=2)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("fold=2", "fold"),
        ("threshold=2", "threshold"),
        ("data.exclude_channels=[F7]", "F7"),
        ("hardware.adc_bits=4", "own hardware"),
        ("input=none.edf", "none.edf"),
    ],
)
def test_mistakes_are_named(detect, night, setting, cause):
    assert cause in detect(night, setting, status=2)


@pytest.mark.slow
def test_a_real_seizure_from_a_recording_that_was_not_trained_on(hwtrain, detect, real_data, tmp_path):
    clips = ["data=folder", f"data.root={real_data}/chbmit/clips", "data.exclude=[chb01_03]", "data.sample_rate_hz=256"]
    hwtrain("train", *clips, "cv.folds=2", "chips=1", "logger=csv", "trainer.max_epochs=4", "out=clips")
    seizure, calm = (real_data / f"chbmit/edf/chb01_03_{name}.edf" for name in ("Seizure", "NonSeizure"))
    out = detect(seizure, run=tmp_path / "clips")
    assert {row["eventType"] for row in events_in(out)} == {"sz"}
    assert np.diff(spans_in(out)).sum() > 20
    assert [row["eventType"] for row in events_in(detect(calm, run=tmp_path / "clips"))] == ["bckg"]


def test_a_channel_that_bids_marks_bad_is_left_out(detect, night, results, tmp_path):
    (tmp_path / "night_channels.tsv").write_text("name\ttype\tstatus\nC3-P3\tEEG\tbad\nC4-P4\tEEG\tgood\n")
    assert results(detect(night))["data"]["channels"] == ["C4-P4"]


@pytest.mark.slow
def test_an_unnamed_montage_takes_a_files_repeated_channels_too(hwtrain, results, tmp_path):
    for index in range(4):
        (folder := tmp_path / "data" / ("background", "seizure")[index % 2]).mkdir(parents=True, exist_ok=True)
        np.save(folder / f"{index}.npy", eeg_uv(index, 3, 20, 64, [(0, 20)] * (index % 2)))
    short = "data.sample_rate_hz=64", "trainer.max_epochs=1", "cv.folds=2", "chips=1", "logger=csv", "out=run"
    hwtrain("train", "model=bayes", "data=folder", "data.root=data", *short)
    write_edf(tmp_path / "night.edf", eeg_uv(9, 3, 20, 64), 64, [*NAMES, NAMES[0]])
    hwtrain("detect", "run=run", "input=night.edf", "out=out")
    assert results(tmp_path / "out")["data"]["channels"] == [*NAMES, f"{NAMES[0]} #2"]
