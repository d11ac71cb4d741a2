"""The names and units in which reports show hardware settings, such as "Amplifier noise" in µV RMS."""

from typing import NamedTuple

from hwtrain.evaluation.ablation.plan import plain

# How many of each unit make up one of the setting's own, which is an SI unit or a share.
_SCALES = {"%": 100, "% of supply": 100, "µV": 1e6, "µV RMS": 1e6, "kΩ": 1e-3}

_LABELS = {
    # The front end
    "noise_v": ("Amplifier noise", "µV RMS"),
    "gain_sigma": ("Amplifier gain spread", "%"),
    "offset_sigma_v": ("Amplifier offset spread", "µV"),
    "clip_v": ("Amplifier clipping level", "µV"),
    "centre_sigma": ("Filter centre frequency spread", "%"),
    "width_sigma": ("Filter bandwidth spread", "%"),
    "band_gain_sigma": ("Filter gain spread", "%"),
    # Several systems
    "adc_bits": ("ADC resolution", "bits"),
    "weight_bits": ("Weight resolution", "bits"),
    "read_noise": ("Read noise", "%"),
    # Crossbars
    "dac_bits": ("DAC resolution", "bits"),
    "write_sigma": ("Write error", "%"),
    "stuck_fraction": ("Stuck cells", "%"),
    "range_variation": ("On/off resistance variation", "%"),
    "r_line_ohm": ("Wire resistance per cell", "Ω"),
    "r_source_ohm": ("Source and sense resistance", "Ω"),
    "r_on_ohm": ("On resistance", "kΩ"),
    "r_off_ohm": ("Off resistance", "kΩ"),
    "v_read_v": ("Read voltage", "V"),
    "age_s": ("Time since programming", "s"),
    "drift_nu": ("Drift exponent", ""),
    "tile_rows": ("Rows per tile", ""),
    "tile_columns": ("Columns per tile", ""),
    # Reservoirs
    "threshold_sigma_v": ("Threshold voltage spread", "V"),
    "density_sigma": ("Trap density spread", "SD of log"),
    "rate_sigma": ("Trap rate spread", "SD of log"),
    "threshold_spread_v": ("Largest switching threshold error", "V"),
    # Spiking chips
    "mismatch": ("Device mismatch", "%"),
    "dead_fraction": ("Dead neurons", "%"),
    "firing_fraction": ("Always-firing neurons", "%"),
    # Stochastic circuits
    "bit_rate_hz": ("Bit rate", "Hz"),
    "level_bits": ("Probability resolution", "bits"),
    "comparator_offset": ("Comparator offset", "%"),
    "threshold_offset": ("Decision threshold offset", "% of supply"),
    "tau_spread": ("Time constant spread", "SD of log"),
    "source_bias": ("Random source bias", "log-odds"),
    "source_coupling": ("Random source coupling", "%"),
    "source_memory": ("Random source repeat probability", "%"),
}


class SettingLabel(NamedTuple):
    """How a report shows one hardware setting.

    `key` is dotted and lies below `hardware`. It is also the `name` of a quantity that has none. `unit` may be "".
    """

    key: str
    name: str
    unit: str

    @property
    def with_key(self) -> str:
        """The name and the key, such as "Amplifier noise (frontend.noise_v)"."""
        return self.key if self.name == self.key else f"{self.name} ({self.key})"

    @property
    def axis_title(self) -> str:
        """The name with its unit and, on a second line, the key."""
        title = f"{self.name} ({self.unit})" if self.unit else self.name
        return self.key if self.name == self.key else f"{title}\n{self.key}"

    def number(self, value: object) -> str:
        """Return a value in `unit`, such as "2.2". Anything but a number is given as it would be typed."""
        value = plain(value)
        if value is None or isinstance(value, bool):
            return "null" if value is None else str(value).lower()
        return value if isinstance(value, str) else f"{value * _SCALES.get(self.unit, 1):.10g}"

    def quantity(self, value: object) -> str:
        """Return a value with its unit, such as "2.2 µV RMS"."""
        has_unit = self.unit and isinstance(value, int | float)
        return f"{self.number(value)} {self.unit}" if has_unit else self.number(value)


def label_of(key: str) -> SettingLabel:
    """Return the label of a hardware setting. One that is not listed here is shown by its key, with plain values."""
    return SettingLabel(key, *_LABELS.get(key.rpartition(".")[2], (key, "")))
