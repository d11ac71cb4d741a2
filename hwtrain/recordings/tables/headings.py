"""A column's heading, split into its name and its unit however those are written."""

import re
from functools import lru_cache
from typing import NamedTuple

from hwtrain.recordings.tables.units import SECONDS, plain, scale_of

SAMPLES = "samples"

_LONGEST = 200  # characters; the rest of a heading is prose
_BRACKETS = re.compile(r"[(\[{<]([^()\[\]{}<>]*)[)\]}>]?")
_WORD = re.compile(r"[^\W\d_]+|[0-9]+")
_CAMEL_CASE = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")
# Words that are often written together, as in starttime and onsetms.
_JOINED_WORDS = re.compile(
    r"(seizure|sz|event|file|recording|tile|subject|patient|t(?=start|stop|end|on|off))?"
    r"(start|onset|begin|end|stop|offset|duration|time(?!stamp)|name|type|id)?"
    r"(time|date|samples?|seconds|secs?|msec|ms|min)?"
)
_OF_SAMPLES = {"sample", "samples", "samp", "smp", "index", "idx", "point", "points", "pts", "datapoints"}
_UNKNOWN_STEPS = re.compile(r"(frame|epoch|tick|page|bin|scan|volume|record|window)s?")
_NOT_UNITS = {"approx", "elapsed", "relative", "from", "since", "start", "of", "the", "recording", "file", "eeg"}


class Heading(NamedTuple):
    """A heading as it is written, with its `words` in lower case and the text that it has in brackets (`aside`)."""

    text: str
    words: tuple[str, ...]
    aside: str

    @property
    def key(self) -> str:
        """The whole heading without its case, spaces and punctuation."""
        return "".join((*self.words, *words_of(self.aside)))

    def unit(self, quantity: str) -> str | None:
        """Return the unit of this quantity that the heading states, or `SAMPLES`. It is None if none is known."""
        if re.search("[0-9]", self.aside):  # a factor, as in 1e-9 A
            return None
        bare = [word for word in self.words[:1] if len(self.words) == 1 and len(word) > 1]
        spaced = ["".join(words) for words in (self.aside.split(), self.words[1:][-2:]) if len(words) == 2]  # u S
        for word in (*spaced, *words_of(self.aside), *self.words[1:], *bare):
            if scale_of(word, quantity):
                return word
            if quantity == SECONDS and word in _OF_SAMPLES:
                return SAMPLES
        return None

    def name(self, quantity: str | None = None) -> tuple[str, ...]:
        """Return the heading's words without the unit of this quantity."""
        if quantity is None:
            return self.words
        rest = [word for word in self.words[1:] if not scale_of(word, quantity) and word != "in"]
        return (*self.words[:1], *(word for word in rest if quantity != SECONDS or word not in _OF_SAMPLES))

    def unknown_unit(self, quantity: str) -> str | None:
        """Return what stands in the place of a unit, if that is no unit of this quantity."""
        if self.unit(quantity):
            return None
        steps = [word for word in self.words[1:] if quantity == SECONDS and _UNKNOWN_STEPS.fullmatch(word)]
        return next(iter(steps), None) if {*words_of(self.aside)} <= _NOT_UNITS else self.aside


@lru_cache(maxsize=4096)
def heading_of(text: str) -> Heading:
    """Return the parts of a heading. A # in it counts as the word "number", unless it starts a comment."""
    shown = text.lstrip("#% ")[:_LONGEST] or text[:1]
    name = _BRACKETS.sub(" ", spelt := plain(shown)).replace("#", " number ")
    words, aside = words_of(name), " ".join(_BRACKETS.findall(spelt))
    return Heading(shown, words, aside) if words else Heading(shown, words_of(aside), "")


def words_of(text: str) -> tuple[str, ...]:
    """Return the words and numbers of a text in lower case. `StartTime`, `start_time` and `starttime` are the same."""
    words: list[str] = []
    for word in _WORD.findall(_CAMEL_CASE.sub(" ", text).casefold()):
        parts = _JOINED_WORDS.fullmatch(word)
        words += filter(None, parts.groups()) if parts else [word]
    return tuple(words)
