import numpy as np
import pytest
from corpora import ELECTRODES, eeg_uv
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from hwtrain.errors import UserError
from hwtrain.recordings.channels import DOUBLE_BANANA, derive, usable
from hwtrain.recordings.formats.arrays import MemorySource
from hwtrain.recordings.labels import BACKGROUND, UNUSED, during
from hwtrain.recordings.signal import Signal
from hwtrain.recordings.windowing.features import features_of
from hwtrain.recordings.windowing.matching import check_exclusions, match_channels
from hwtrain.tasks.prediction.labels import PreictalRule, before

RATES = st.sampled_from([100, 173.61, 250, 256, 400, 512, 2000])


def source(*names):
    return MemorySource("file", eeg_uv(0, len(names), 1, 64), 64, names)


@given(RATES, RATES, st.lists(st.floats(0.01, 0.99), max_size=3))
def test_resampling_in_chunks_equals_one_pass_and_keeps_a_tone_and_an_offset(from_hz, to_hz, shares):
    def wave(rate_hz, samples):
        return 1000 + np.sin(2 * np.pi * 9 * np.arange(samples) / rate_hz)

    signal = Signal(MemorySource("file", wave(from_hz, int(3 * from_hz))[None], from_hz, ["x"]), [((0, 1),)], to_hz)
    count = signal.samples(0)
    whole, cuts = signal.read(0, 0, count), sorted({0, count, *(int(share * count) for share in shares)})
    assert_array_equal(np.hstack([signal.read(0, *each) for each in zip(cuts, cuts[1:], strict=False)]), whole)  # noqa: RUF007
    inner = slice(count // 10, -count // 10)
    assert_allclose(whole[0, inner], wave(to_hz, count)[inner], atol=0.01)


def test_what_the_new_rate_cannot_hold_is_filtered_out():
    tone = np.sin(2 * np.pi * 300 * np.arange(4000) / 1000)[None]
    assert np.abs(Signal(MemorySource("file", tone, 1000, ["x"]), [((0, 1),)], 256).read(0, 100, 900)).max() < 0.01


@pytest.mark.parametrize(
    ("names", "wanted", "expected"),
    [
        (["EEG FP1-REF", "EEG T3-REF"], "t7", ((1, 1),)),
        (["EEG FP1-LE", "EEG T3-LE"], "Fp1-T7", ((0, 1), (1, -1))),
        (["P3", "01"], "P3-O1", ((0, 1), (1, -1))),
        (["T7-CS2", "F7-CS2"], "F7-T7", ((1, 1), (0, -1))),
        (["Fp1-Avg", "F7.."], "FP1", ((0, 1),)),
        (["T7-P7"], "T5-T3", ((0, -1),)),
        (["T8-P8-0", "T8-P8-1"], "T8-P8", ((0, 1),)),
        (["AHR9", "AHR10"], "AHR9-10", ((0, 1), (1, -1))),
        (["FP1-F7"], "FP1", None),
        (["C3-A2", "C4-A1"], "C3-C4", None),
    ],
)
def test_channels_across_spellings(names, wanted, expected):
    assert derive(source(*names), [wanted]) == [expected]


def test_eeg_channels_are_never_taken_for_others():
    names = [*ELECTRODES, *DOUBLE_BANANA, "LFP", "HR1", "DC", "ECoG 1", "CA1", "EEG", "EEG"]
    assert len(usable(source(*names, "EEG EKG1-REF", "label"))) == len(names)


def test_files_share_what_all_have_or_can_build():
    bipolar, referential = source("F7-T7", "T7-P7", "FZ-CZ"), source("EEG T5-REF", "EEG T3-REF", "EEG F7-REF")
    names, derivations, notes = match_channels([referential, bipolar], [], [])
    assert names == ("F7-T7", "T7-P7")
    assert_allclose(Signal(referential, derivations[0], 64).read(0, 0, 64), np.diff(referential.signal_v, axis=0)[::-1])
    assert "FZ-CZ" in notes[0]
    assert match_channels([bipolar], [], ["t3"]).names == ("FZ-CZ",)
    assert match_channels([source("a", "b"), source("c")], [], []).derivations[1] == [((0, 1),), ()]
    with pytest.raises(UserError, match="no channel O1-O2"):
        match_channels([bipolar], ["O1-O2"], [])
    with pytest.raises(UserError, match="F9, which is not a channel"):
        check_exclusions([bipolar], [], ["F9"])


def test_features_equal_scipys():
    a = np.abs(x := eeg_uv(0, 3, 4, 256), dtype=float).T
    expected = [
        a.mean(0),
        a.var(0),
        stats.skew(a),
        stats.kurtosis(a),
        stats.variation(a),
        stats.median_abs_deviation(a),
    ]
    expected += [np.sqrt((a**2).mean(0)), stats.entropy(a, base=2)]
    assert_allclose(features_of(x), np.transpose(expected), rtol=1e-5)
    assert not features_of(np.zeros((1, 8))).any()


def test_a_window_is_ictal_if_half_covered_or_if_it_holds_a_short_event():
    seizures_s = np.array([[1.4, 3.4], [5.9, 6.05], [8.0, 8.0]])
    assert during(np.arange(10.0), 1.0, seizures_s).tolist() == [-1, 0, 0, -1, -1, 1, -1, -1, 2, -1]


def test_the_prediction_protocol():
    minutes = np.arange(400)
    seizures_s = 60.0 * np.array([[15, 16], [150, 152], [200, 201], [215, 216]])
    episodes = before(60.0 * minutes, 60.0, seizures_s, PreictalRule(1800, 300, 1800, 1200))
    expected = np.full(400, UNUSED)
    expected[46:85] = expected[246:] = BACKGROUND
    expected[115:145], expected[182:195] = 1, 2  # the second loses what lies in the guard after the first
    assert_array_equal(episodes, expected)
