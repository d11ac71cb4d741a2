import json
import subprocess
import sys

import numpy as np
from corpora import CHB_CHANNELS, eeg_uv, write_chbmit, write_edf, write_events, write_swec, write_tusz


def recordings(hwtrain, *arguments):
    return json.loads(hwtrain("inspect", *arguments, "--json").out)["recordings"]


def test_a_file_with_its_events(hwtrain, tmp_path):
    signal = eeg_uv(0, 3, 20, 128)
    signal[1] = 0
    path = write_edf(tmp_path / "night.edf", signal, 128, ["EEG FP1-REF", "[bold]C3", "ECG"])
    write_events(tmp_path / "night_events.tsv", [(12, 15), (2, 4.5)])
    (found,) = recordings(hwtrain, path)
    assert (found["path"], found["sample_rate_hz"], found["duration_s"]) == (str(path), 128, 20)
    assert found["channels"] == ["EEG FP1-REF", "[bold]C3"]
    assert found["channels_left_out"] == [{"name": "ECG", "sample_rate_hz": 128, "reason": "not a brain signal"}]
    assert found["events"] == [
        {"onset_s": 2, "duration_s": 2.5, "label": "sz"},
        {"onset_s": 12, "duration_s": 3, "label": "sz"},
    ]
    shown = " ".join(hwtrain("inspect", path).out.split())
    assert "20 s of [bold]C3" in shown


def test_no_label_file_is_not_no_events(hwtrain, tmp_path):
    path = write_edf(tmp_path / "night.edf", eeg_uv(0, 1, 5, 128), 128, ["C3"])
    assert "not known" in hwtrain("inspect", path).out


def test_the_rate_is_asked_for(hwtrain, tmp_path):
    np.save(tmp_path / "trace.npy", eeg_uv(0, 2, 10, 100))
    assert "data.sample_rate_hz" in hwtrain("inspect", "trace.npy", status=2).err
    (found,) = recordings(hwtrain, "trace.npy", "data.sample_rate_hz=100", "data.channel_names=[a,b]")
    assert (found["duration_s"], found["channels"]) == (10, ["a", "b"])


def test_each_layout_is_known(hwtrain, tmp_path):
    chbmit = recordings(hwtrain, write_chbmit(tmp_path / "chbmit", [(30, 35)], files=2, seconds=20))
    assert [len(each["events"]) for each in chbmit] == [0, 1]
    assert len(chbmit[0]["channels"] + chbmit[0]["channels_left_out"]) == len(CHB_CHANNELS)
    swec = recordings(hwtrain, write_swec(tmp_path / "swec", [(3610, 3620)], hours=2, rate_hz=2, last_s=60))
    assert [each["duration_s"] for each in swec] == [3600, 60]
    assert "seiz (3 events, 36 s)" in hwtrain("inspect", write_tusz(tmp_path / "tusz")).out


def test_a_header_that_claims_terabytes_is_answered_without_torch(tmp_path):
    path = write_edf(tmp_path / "short.edf", eeg_uv(0, 23, 3, 256), 256, CHB_CHANNELS, records=99_999_999)
    code = "import sys; from hwtrain.cli import main; main(sys.argv[1:]); assert 'torch' not in sys.modules"
    output = subprocess.check_output([sys.executable, "-c", code, "inspect", path, "--json"])
    (found,) = json.loads(output)["recordings"]
    assert found["duration_s"] == 3
    assert "99,999,999" in " ".join(found["notes"])


def test_what_training_would_decide_is_shown(hwtrain, tmp_path):
    names = ["C3", "C4", "P3"]
    files = {f"r{k}": (names, 128, "uV") for k in range(9)}
    files |= {"one": (["C3"], 128, "uV"), "slow": (names, 32, "uV"), "large": (names, 128, "mV")}
    for seed, (name, (channels, rate_hz, unit)) in enumerate(files.items()):
        write_edf(tmp_path / f"data/{name}.edf", eeg_uv(seed, len(channels), 6, rate_hz), rate_hz, channels, unit=unit)
        write_events(tmp_path / f"data/{name}_events.tsv", [(2, 4)])
    (tmp_path / "data/r0_channels.tsv").write_text("name\tstatus\nC4\tbad\n")
    found = json.loads(hwtrain("inspect", "data", "--json").out)
    assert found["training"] == {"data": {"channels": names, "sample_rate_hz": 128}}
    assert sorted(found["files_left_out"]) == ["data/large.edf", "data/one.edf", "data/slow.edf"]
    assert "marked bad, and are left out there: C4 in r0.edf" in " ".join(found["notes"])
    assert "Training would stop: the data's typical size" in hwtrain("inspect", "data/large.edf").out
