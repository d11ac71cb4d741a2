"""Recognising brain signals and other signals by their channel names."""

import re
from collections.abc import Collection
from functools import lru_cache

_ELECTRODE = r"(FP|AF|F[CT]?|C|[CT]P|T|PO?|O)([0-9]{1,2}|Z)(?![A-Z0-9])"
_BRAIN = re.compile(rf"^(I?EEG|SEEG|ECOG|LFP)(?![A-Z])|^{_ELECTRODE}")
_BAND = r"(DELTA|THETA|ALPHA|BETA|GAMMA)"
_CAMEL_CASE = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")

# These count as a word anywhere in a name.
_BODY = (
    r"E[CKMO]G[LR]?|[HV]EOG[LRB]?|VNS|LOC|ROC|LUE|CHIN|RESP\w*|S[AP]O2|OSAT|ETCO2|CO2 ?WAVE|PLETH|IBI|BURSTS|SUPPR"
    r"|TEMPERATURE|PULSE|HEART|PRESSURE|PPG|BVP|GSR|EDA|AIRFLOW|SNORE|THORAX|ABDOMEN|OPTICS"
)
_MOTION = (
    r"ACCEL\w*|GYRO\w*|MAGNETO\w*|(ACC|GYR|MAG)(?=[ ._-]?[XYZ](?![A-Z]))|[XYZ][ _-](DIR|AXIS|ACC)|QUATERNION|IMU"
    r"|ACTIVITY|POSITION|MOVEMENT|MOTION"
)
_DEVICE = (
    r"STATUS|BATTERY|SIGNAL ?STRENGTH|RSSI|COUNTER|PACK(ET|AGE)|TIME[ _]?STAMPS?|SAMPLE[ _](INDEX|NUMBER)|INTERPOLATED"
    r"|VALIDATION|QUALITY|IMPEDANCES?|RESISTANCE|HSI|HEAD ?BAND ?ON|[CE]Q(?![0-9'])|FLAG|BUFFER|CLOCK|HIGH BIT"
    r"|POOR[ _]SIGNAL|BLINK[ _]STRENGTH|NOT USED|CURRENT|IMP(?![ _]?[0-9])"
)
_MARKS = r"PHOTIC|TRIG(GER)?S?|MARKERS?|TTL|KEYBOARD|SYNC|MICROPHONE|AUDIO|PATIENT EVENT"
# These count only as a whole name, since they are also the first letters of electrodes' names.
_WHOLE = (
    r"HR|PR|CO2|TIME|MK|MARK ?[0-9]*|STI ?[0-9]*|STIM(ULUS)?|LABELS?|CLASS|TARGET|EVENTS?|ANNOTATIONS?|SEIZURE|TEMP"
    r"|STAGE|EPOCH|SUBJECT|OTHER([ ._]?[0-9]+)?|(ANALOG|DIGITAL) CHANNEL.*|CNT|BATT?|VALID|DT|ROLL|PITCH|YAW"
    r"|ELEMENTS|ATTENTION|MEDITATION|MELLOW|CONCENTRATION|LIGHT|GND|GROUND|I[ _]?(INJ|STIM|CMD|MON|MEMB?)[ _]?[0-9]*"
    rf"|(MOT|PM|POW|MC|FE)\.[A-Z].*|(LOW|MID|HIGH)[ _]?{_BAND}|{_BAND}[ ._]{_ELECTRODE}"  # what headsets compute
    r"|(POL )?\$.+|POL (E|0V)"  # Nihon Kohden's markers and references, and its ground
)
_OTHER = re.compile(rf"(?<![A-Z])({_BODY}|{_MOTION}|{_DEVICE}|{_MARKS})(?![A-Z])|^({_WHOLE})(-REF|-LE)?$")
# Such a channel is taken for the brain signal only in a file that has no better one.
_DOUBTFUL = re.compile(rf"((LEFT|RIGHT) )?AUX([ ._]?([0-9]+|LEFT|RIGHT))?|{_BAND}[12]?|[AG][XYZ]")
_CONTACT = re.compile(r"(?:(?:POL|EEG) )?([A-Z]+)'?[ _]?([0-9]+)(?:-(?:REF|LE|DC))?")
_AMBIGUOUS_SHAFTS = ("LOC", "ROC", "CO", "SPO", "SAO")
_SHAFTS_BESIDE_DC = ("DA", "DB", "DD", "DE")


def names_brain(name: str) -> bool:
    """Return whether a name is that of a brain signal, such as `EEG 1` or `Fp1-F7`."""
    return bool(_BRAIN.search(name.strip().upper()))


@lru_cache(maxsize=4096)
def names_other_signal(name: str) -> bool:
    """Return whether a name by itself is that of something else, such as the ECG, an accelerometer or a trigger."""
    return bool(_OTHER.search(_CAMEL_CASE.sub(" ", name.strip()).upper()))


def other_signals(names: Collection[str]) -> set[str]:
    """Return those of a file's channel names that are no brain signals. Some can be judged only by the others."""
    spelt = {name: name.strip().upper() for name in names}
    contacts = {name: (match[1], match[2]) for name in names if (match := _CONTACT.fullmatch(spelt[name]))}
    # LOC2 is at an eye and CO2 is a gas, unless a third contact makes them depth or strip electrodes.
    shafts = {shaft for shaft, number in contacts.values() if shaft in _AMBIGUOUS_SHAFTS and int(number) > 2}
    others = {name for name in names if names_other_signal(name) and contacts.get(name, " ")[0] not in shafts}
    inputs = _dc_inputs(contacts)
    others |= {name for name in inputs if contacts[name][1].startswith("0") or spelt[name].endswith("-DC")}
    doubtful = inputs | {name for name in names if _DOUBTFUL.fullmatch(spelt[name])}
    # ACC1 to ACC3 are an accelerometer's axes beside scalp electrodes, and cingulate contacts beside other shafts.
    cingulate = {name for name, (shaft, _) in contacts.items() if shaft == "ACC"}
    if len(cingulate) == 3 and all(map(names_brain, {*names} - others - doubtful - cingulate)):
        doubtful |= {name for name in cingulate if not names_brain(name)}
    # X, Y and Z are axes, unless other channels are named by a letter too.
    letters = {name for name in names if len(spelt[name]) == 1 and spelt[name].isalpha()}
    if {spelt[name] for name in letters} == {"X", "Y", "Z"}:
        doubtful |= letters
    return others | doubtful if {*names} - others - doubtful else others


def _dc_inputs(contacts: dict[str, tuple[str, str]]) -> set[str]:
    """Return the names such as DC01 that are an amplifier's DC inputs, given each name's letters and number.

    They are contacts of a depth electrode if one such as DA or DB is numbered alike, with or without a leading zero.
    """
    widths = {len(number) for shaft, number in contacts.values() if shaft in _SHAFTS_BESIDE_DC and int(number) < 10}
    numbers = {name: number for name, (shaft, number) in contacts.items() if shaft == "DC"}
    has_zeros = any(number.startswith("0") for number in numbers.values()) and "9" not in numbers.values()
    widths_of_tens = {2} if has_zeros else {1, 2}
    return {
        name for name, number in numbers.items() if not widths & ({len(number)} if int(number) < 10 else widths_of_tens)
    }
