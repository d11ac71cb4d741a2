"""Recognising a label or a subject that is a misspelling of another."""

import re
from functools import lru_cache

from hwtrain.recordings.meanings import label_words, mentions_seizure, names_seizure

_SHORTEST_WORD = 5  # letters; shorter words that differ in one letter are often different words
_NEAR_SEIZURE = {"secure", "secures"}  # real words within two edits of "seizure"


@lru_cache(maxsize=4096)
def misspells_seizure(label: str) -> bool:
    """Return whether a label would name a seizure but for its spelling, as `siezure` and `focalseizure` would."""
    words = label_words(label)
    words = [whole] if (whole := "".join(words)) in ("seizure", "seizures") else words
    mended = ["seizure" if _is_near_seizure(word) else re.sub("(seizures?)", r" \1 ", word) for word in words]
    return not mentions_seizure(label) and not names_seizure(label) and names_seizure(" ".join(mended))


def misspells(text: str, other: str) -> bool:
    """Return whether two names differ by one slip in one word, as `patinet 2` and `patient 2` do.

    Names that differ in a number, or in a word's first or last letter, as `cohorta` and `cohortb` do, are different.
    """
    words, others = label_words(text), label_words(other)
    if len(words) != len(others) or numbers_in(text) != numbers_in(other):
        return False
    differing = [pair for pair in zip(words, others, strict=True) if pair[0] != pair[1]]
    if len(differing) != 1:
        return False
    one, two = differing[0]
    is_long = max(len(one), len(two)) >= _SHORTEST_WORD or sorted(one) == sorted(two)
    return is_long and one[0] == two[0] and one[:-1] != two[:-1] and _edits(one, two) == 1


def with_zeros(name: str) -> str:
    """Return a name with a zero in place of each letter O beside a digit, as PN06 for PNO6."""
    return re.sub("O(?=[0-9])|(?<=[0-9])O", "0", name)


def numbers_in(text: str) -> tuple[str, ...]:
    """Return the whole numbers in a name, without leading zeros."""
    return tuple(number.lstrip("0") for number in re.findall("[0-9]+", text))


def _is_near_seizure(word: str) -> bool:
    if not 4 <= len(word) <= 10 or word in _NEAR_SEIZURE:
        return False
    most_edits = 2 if word[0] == "s" and len(word) > _SHORTEST_WORD else 1
    is_near_ictal = word[0] in "ic" and _edits(word, "ictal") == 1
    return is_near_ictal or word == "siez" or min(_edits(word, "seizure"), _edits(word, "seizures")) <= most_edits


def _edits(one: str, other: str) -> int:
    """Return the fewest insertions, deletions, substitutions and swaps of neighbours that turn one into the other."""
    rows = [list(range(len(other) + 1))]
    for i, letter in enumerate(one, 1):
        row = [i]
        for j, theirs in enumerate(other, 1):
            row.append(min(rows[-1][j] + 1, row[-1] + 1, rows[-1][j - 1] + (letter != theirs)))
            if i > 1 and j > 1 and (letter, one[i - 2]) == (other[j - 2], theirs):
                row[-1] = min(row[-1], rows[-2][j - 2] + 1)
        rows.append(row)
    return rows[-1][-1]
