"""The account of the whole chip, for untrained models."""

import pytest

from hwtrain.config.yaml_files import preset
from hwtrain.cost.account import Signal, amplifier_w, whole_chip
from hwtrain.cost.table import Component, Cost

TOTALS = ("cost/average_power_w", "cost/decision_energy_j", "cost/decision_latency_s")


def rows(account):
    return {load.name.split(",")[0]: load for load in account.loads}


def test_the_efficiency_factor_gives_harrison_and_charles_amplifier():
    assert amplifier_w(2.2e-6, 7200, nef=4, supply_v=5, temperature_k=300) == pytest.approx(80e-6, rel=0.01)


def test_the_charge_trap_banks_average_power_by_hand(account):
    bank = account("model=ctm_reservoir", "data=chbmit", "data.window_s=2")  # 18 channels at 256 Hz, 16 devices on each
    amplifier_a = 4**2 * 3.1416 * 0.026714 * (4 * 4.28e-21) * 128 / (2 * 2.2e-6**2)  # NEF^2 pi kT/q 4kT B / 2 v^2
    devices_w = 16 * (1.02134e-9 + 1.126e-9)  # gate drivers, and 11.26 nA at 0.1 V
    adc_w = 16 * 15 / 2 * 4096 * 61e-15
    operations = 18 * 16 * (15**2 // 2 + 44 + 16) + 2 * 17  # sorting, a feature and a trim for each; the dense layer
    leakage_w = 1e-6 * (0.15 + 16 * 5.1e-5)
    expected_w = 18 * (1.2 * amplifier_a + 16 * 0.9e-6 + devices_w + adc_w + leakage_w) + operations * 9.6e-12 / 2
    expected = [expected_w, 2 * expected_w, 2 + 1e-7 * operations]
    assert [bank.summary()[key] for key in TOTALS] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("experiment", ["bonn", "snn_bonn", "ctm_bonn", "rram_bonn", "bayes_bonn"])
def test_every_account_has_every_group_and_pays_for_low_noise(account, experiment):
    usual, quiet = (account(f"experiment={experiment}", *more) for more in ([], ["hardware.frontend.noise_v=1.1e-6"]))
    groups = {"Amplifiers", "Converters", "Array or neurons", "Read-out", "Leakage"}
    assert {load.group for load in usual.loads} == (groups if experiment == "bonn" else groups | {"Filters"})
    assert {load.origin for load in usual.loads} <= {"paper", "derived", "assumed"}
    power_w, energy_j, latency_s = (usual.summary()[key] for key in TOTALS)
    assert sum(load.power_w for load in usual.loads) == pytest.approx(power_w)
    assert quiet.average_power_w - power_w == pytest.approx(3 * rows(usual)["Amplifier"].power_w)  # from 2.2 µV
    assert latency_s > energy_j / power_w  # which is the window
    assert quiet.paper.power_w == usual.paper.power_w


def test_the_cnn_pays_for_every_read_of_every_channel(account):
    large, small = (account("experiment=bonn", f"model.filters={filters}") for filters in (32, 8))
    energy_j, reads_j = (large.summary()[key] for key in ("cost/decision_energy_j", "cost/full_energy_j"))
    assert energy_j > 1.5 * small.summary()["cost/decision_energy_j"]
    assert reads_j < energy_j < 1.3 * reads_j
    many_channels = account("data=chbmit", "data.window_samples=64")
    assert rows(many_channels)["ADC"].energy_j == pytest.approx(18 * rows(large)["ADC"].energy_j)


def test_a_figure_that_the_user_changes_counts_as_assumed(account):
    usual, changed = (rows(account("experiment=snn_bonn", *more)) for more in ([], ["cost.chip.filter_w=1e-7"]))
    assert (usual["Band-pass"].origin, changed["Band-pass"].origin) == ("paper", "assumed")
    assert changed["Band-pass"].power_w == pytest.approx(4e-7)
    assert changed["Modulator"].origin == "paper"


def test_noise_that_is_not_simulated_saves_no_power(account):
    usual, loud = (account("experiment=chbmit_predict", f"hardware.frontend.noise_v={v}") for v in (2.2e-6, 1))
    assert loud.average_power_w == usual.average_power_w


def test_a_plain_table_is_always_on_and_shared_figures_have_defaults():
    cost, signal = Cost([Component("Integrator", 4, 1e-6, 0.01)], 0.5, "the read-out"), Signal(2, 256, 1.0, 2.2e-6)
    bare, explicit, changed = (
        whole_chip(cost, signal, settings)
        for settings in ({}, {"chip": preset("shared/chip.yaml")}, {"chip": {"nef": 2}})
    )
    assert bare == explicit
    assert (1e6 * rows(bare)["Integrator"].power_w, bare.latency_s) == pytest.approx((4, 1.5))
    assert rows(bare)["Amplifier"].power_w / rows(changed)["Amplifier"].power_w == pytest.approx(4)
