import pytest


def test_the_published_pair_takes_two_nanowatts_a_channel(account):
    pair = account("model=ctm_reservoir", "model.front_end=published", "data=chbmit").paper
    assert pair.details["device_power_per_channel_w"] == pytest.approx(2e-9, abs=0)
    drain, gate = pair.components[:2]
    assert (drain.pieces, gate.pieces, 1e15 * gate.power_w) == pytest.approx((36, 36, 3.83), rel=0.005)
    assert 1e9 * pair.power_w / 18 == pytest.approx(2 + 1 + 0.0212 + 0.00014, rel=1e-4)
    single = account("experiment=ctm_online", "model.alternate=true").paper
    assert 1e9 * single.details["device_power_per_channel_w"] == pytest.approx(1)


def test_a_read_out_on_a_crossbar_is_costed(account):
    digital, analog, frugal = (
        account("model=ctm_reservoir", *more).average_power_w
        for more in ([], ["hardware.crossbar=true"], ["hardware.crossbar=true", "cost.crossbar.adc.power_w=1e-3"])
    )
    assert digital < frugal < analog


def test_the_sensors_power_is_its_reads_and_pulses(account):
    assert account("experiment=rram_bonn").paper.power_w == pytest.approx((0.5**2 * 0.75 + 1 * 0.2) / 5250)
