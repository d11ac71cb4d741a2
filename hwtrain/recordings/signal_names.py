"""Recognising brain signals and other signals by their channel names."""

import re

_BRAIN = re.compile(r"^(I?EEG|SEEG|ECOG|LFP)(?![A-Z])|^(FP|AF|F[CT]?|C|[CT]P|T|PO?|O)([0-9]{1,2}|Z)(?![A-Z0-9])")
_OTHER = re.compile(
    r"(?<![A-Z])(E[CKMO]G[LR]?|[HV]EOG[LRB]?|VNS|LOC|ROC|LUE|CHIN|PHOTIC|RESP\w*|S[AP]O2|PLETH|STATUS"
    r"|TRIG(GER)?|IBI|BURSTS|SUPPR"
    r"|ACCEL\w*|ACC(?=[ _-]?[XYZ](?![A-Z]))|GYRO\w*|MAGNETO\w*|TEMPERATURE|ACTIVITY|BATTERY|SIGNAL ?STRENGTH"
    r"|PULSE|PPG|GSR|EDA"
    r"|AIRFLOW|SNORE|THORAX|ABDOMEN|POSITION|MICROPHONE|AUDIO|MARKERS?|TTL|KEYBOARD|SYNC|COUNTER)"
    r"(?![A-Z])|^(HR|MK|STI ?[0-9]*|DC ?[0-9]+|LABELS?|CLASS|TARGET|EVENTS?|ANNOTATIONS?|SEIZURE|TEMP|OTHER"
    r"|STAGE|EPOCH|SUBJECT|(ANALOG|DIGITAL) CHANNEL.*)(-REF|-LE)?$"
)


def names_brain(name: str) -> bool:
    """Return whether a name is that of a brain signal, such as `EEG 1` or `Fp1-F7`."""
    return bool(_BRAIN.search(name.strip().upper()))


def names_other_signal(name: str) -> bool:
    """Return whether a name is that of something else, such as the ECG, an accelerometer or a trigger."""
    return bool(_OTHER.search(name.upper()))
