"""What an event's label means: a seizure, a negated seizure ("no seizure"), background, or something else."""

import re
import unicodedata
from functools import lru_cache

UNNAMED = "event"  # the label of an event that has none

_TUSZ_TYPES = {"fnsz", "gnsz", "spsz", "cpsz", "absz", "tnsz", "cnsz", "tcsz", "atsz", "mysz"}
_SEIZURE_WORDS = {"sz", "szs", "szr", "seiz", "seizure", "seizures", "ictal", "anfall", "crise", *_TUSZ_TYPES}
_TYPES = {"tonic", "clonic", "myoclonic", "atonic", "absence", "gtc", "gtcs", "convulsion", "convulsive"}
_TYPES |= {"convulsions", "fbtc", "fbtcs", "btcs", "fias", "absences", "epilepticus", "ncse"}
_QUALIFIERS = {"focal", "generalized", "generalised", "bilateral", "to", "typical", "atypical", "electrographic"}
_QUALIFIERS |= {"status", "nonconvulsive"}
# Words that alone may be a type of seizure, or something else: "focal" may be a seizure, or slowing.
_DOUBTFUL_TYPES = {
    "subclinical",
    "electroclinical",
    "partial",
    "complex",
    "simple",
    "secondary",
    "secondarily",
    "aware",
}
_DOUBTFUL_TYPES |= {"impaired", "awareness", "unaware", "spasm", "spasms", "epileptic", "infantile", "fit", "myoclonus"}
_DOUBTFUL_TYPES |= {"grand", "petit", "mal", "hypermotor", "gelastic", "fas", *_QUALIFIERS, *_TYPES} - {"to"}
_ARTEFACTS = {"artifact", "artifacts", "artefact", "artefacts", "artefakt", "artf", "noise"}
_NOT_REAL = {"false", "fake", "pseudo", "psychogenic", "functional", "dissociative", "pnes", "unlikely", "doubtful"}
_RULED_OUT = {"ruled", "excluded", "rejected", "denied", "negative", "mimic", "mimics", "mimicking", "simulated"}
# Words that negate a word for a seizure: _PREFIXES directly before it ("pre ictal"), _BEFORE anywhere before it ("no
# clear seizure"), _COMPOUNDS directly after it ("seizure free"), and _AFTER between it and the next of the _LINKS.
_PREFIXES = {"non", "pre", "post", "inter", "peri", "anti", "un", "test", "last", "previous", "prior"}
_BEFORE = {
    *("no", "not", "without", "before", "after", "between", "free", "like", "resembling", "resembles", "rule", "kein"),
    *("pas", "denies", "exclude", "history", "hx", "risk", "awaiting", "until", "following", "preceding", "never"),
    *(*_ARTEFACTS, *_NOT_REAL, *_RULED_OUT),
}
_COMPOUNDS = {
    *("free", "freedom", "medication", "medications", "medicine", "med", "meds", "drug", "drugs", "treatment"),
    *("prophylaxis", "precaution", "precautions", "protocol", "watch", "monitoring", "risk", "threshold", "history"),
    *("diary", "log", "button", "alarm", "detector", "test", "testing", "induction", "provocation", "pads", "drill"),
}
_AFTER = {"unconfirmed", *_ARTEFACTS, *_NOT_REAL, *_RULED_OUT} - {"negative"}
_LINKS = {"with", "without", "then", "and", "during", "followed", "after", "before", "plus", "by", "in", "some", "w"}
_DENIED_IN_WORDS = re.compile(
    r"\br ?/ ?o\b|\b(absence|lack) of\b|\bw/o\b(?=.*(sz|seiz))|\bnon\W?epileptic"
    r"|\b(no|not|none)\W*$|[:=] ?0$"
    r"|\b(no|not)\W+(an? )?(seen|confirmed|observed|present|found|recorded|real|true|epileptic)"
    r"|\bdid not\b|n['\u2019]t\b|\b(no|not)\W+(an? )?(sz|seizure)\b|\bfor (sz|seizures?)\b"
    r"|\b(sz|seizures?|ictal)\W+(like\b(?! (the|before|previous|last))|(absent|negative)\W*$)"
)
_CAMEL_CASE = re.compile(r"(?<=[a-z]{2})(?=[A-Z][a-z])")
_BACKGROUND = {"bckg", "background", "baseline", "normal", "none", "interictal", "nonseizure"}
_OTHER_KINDS = {
    *(*_ARTEFACTS, *_BACKGROUND, "sleep", "asleep", "wake", "awake", "rem", "nrem", "drowsy", "arousal", "schlaf"),
    *("spike", "spikes", "spindle", "ied", "swd", "burst", "preictal", "postictal", "ripple", "hfo", "fr", "frandr"),
    *("movement", "muscle", "blink", "eye", "eyes", "chewing", "grooming", "feeding", "eating", "rest", "bad"),
    *("stimulus", "stim", "stimulation", "tone", "photic", "hyperventilation", "injection", "calibration", "impedance"),
}


@lru_cache(maxsize=4096)
def names_seizure(label: str) -> bool:
    """Return whether a label names a seizure.

    `sz_foc`, `ictal` and `non-motor seizure` do. `preictal`, `no seizure` and `seizure ruled out` do not.
    """
    words, text = label_words(label), label[:200].casefold().replace("_", " ")
    if (position := next((index for index, word in enumerate(words) if word in _SEIZURE_WORDS), None)) is None:
        return bool(words) and {*words} <= _TYPES | _QUALIFIERS and bool(_TYPES & {*words})
    before, after = words[:position], words[position + 1 :]
    describing = after[: next((index for index, word in enumerate(after) if word in _LINKS), None)]
    is_compound = bool(after) and after[0] in _COMPOUNDS and re.search(f"{words[position]}[ -]*{after[0]}", text)
    before = [] if before[-1:] in (["induced"], ["evoked"], ["triggered"]) and not {"no", "not"} & {*before} else before
    is_denied = _BEFORE & {*before} or _PREFIXES & {*before[-1:]} or _AFTER & {*describing}
    return not (is_denied or is_compound or _DENIED_IN_WORDS.search(text))


def may_be_seizure_type(label: str) -> bool:
    """Return whether a label may name a type of seizure without saying so, as `focal` and `subclinical` may."""
    words = {*label_words(label)} - {"to", "onset", "event", "episode"}
    return bool(words) and words <= _DOUBTFUL_TYPES and words not in ({"complex"}, {"simple"}, {"aware"}, {"status"})


def asks_for_seizures(wanted: str) -> bool:
    """Return whether a part of `data.positive` stands for every label that names a seizure."""
    return wanted.casefold() in ("seizure", "sz")


def mentions_seizure(label: str) -> bool:
    """Return whether a label has a word for a seizure, even if it is negated."""
    return bool(_SEIZURE_WORDS & {*label_words(label)})


def names_background(label: str) -> bool:
    """Return whether a label names background, either explicitly or by negating a seizure, as `no seizure` does."""
    return is_plain_background(label) or (mentions_seizure(label) and not names_seizure(label))


def is_plain_background(label: str) -> bool:
    """Return whether a label names background explicitly, as `bckg` does.

    Taking `no seizure` for background is an interpretation, so callers report such labels to the user.
    """
    return bool(words := label_words(label)) and ({*words} <= _BACKGROUND or "".join(words) in _BACKGROUND)


def names_other_kind(label: str) -> bool:
    """Return whether a label names something that is often marked and is no seizure, such as sleep or an artefact."""
    return not names_seizure(label) and (mentions_seizure(label) or bool(_OTHER_KINDS & {*label_words(label)}))


def denies_seizure(label: str) -> bool:
    """Return whether a label says that something was no seizure, as `artifact` and `seizure ruled out` do."""
    words = {*label_words(label)}
    return not names_seizure(label) and (names_background(label) or bool(words & (_ARTEFACTS | _RULED_OUT | _NOT_REAL)))


def is_bare_label(text: str) -> bool:
    """Return whether a text only names a kind of event, as `focal seizure` does and a remark does not."""
    words = label_words(text)
    is_known = {*words} <= _SEIZURE_WORDS | _TYPES | _QUALIFIERS | _OTHER_KINDS | _PREFIXES | _RULED_OUT | {"no", "out"}
    return is_known and (names_seizure(text) or names_other_kind(text))


def label_words(label: str) -> list[str]:
    """Return a label's words in lower case, without its numbers."""
    return re.findall(r"[^\W\d_]+", _CAMEL_CASE.sub(" ", unicodedata.normalize("NFKC", label[:200])).casefold())
