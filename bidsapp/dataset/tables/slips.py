"""Whether one name of a group looks like a slip of the hand for another."""

import re
import unicodedata

from bidsapp.files.text import parse_number

_SHORTEST_WORD = 4  # shorter names are codes, which one letter tells apart: PD and HD


def _is_number(name: str) -> bool:
    try:
        parse_number(name)
    except ValueError:
        return False
    return True


def _words(name: str) -> list[str]:
    """Split a name into words, without accents, case and punctuation.

    Signs that tell groups apart are kept: "APOE4+" gives apoe, 4 and +.
    """
    plain = "".join(
        letter
        for letter in unicodedata.normalize("NFKD", name)
        if not unicodedata.combining(letter)
    )
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain.replace("\u2212", "-"))
    return re.findall(r"[+<>]|^-|-$|\d+|[^\W\d_]+", parted.casefold())


def _differences(one: str, other: str) -> tuple[str, str]:
    """Return what is left of two words without their common start and end."""
    while one and other and one[0] == other[0]:
        one, other = one[1:], other[1:]
    while one and other and one[-1] == other[-1]:
        one, other = one[:-1], other[:-1]
    return one, other


def is_respelling(one: str, other: str) -> bool:
    """Whether two names differ only in punctuation, spaces, accents or a plural."""
    if _is_number(one) and _is_number(other):
        return False
    short, long = sorted(("".join(_words(one)), "".join(_words(other))), key=len)
    return short == long or (len(short) >= _SHORTEST_WORD and long == f"{short}s")


def is_one_slip(one: str, other: str) -> bool:
    """Whether one letter of a word is wrong, missing or extra, or two are swapped.

    Numbers, short codes, the L and R of a side and the start of an acronym are meant to differ so
    little: group1 and group2, or TLE and mTLE.
    """
    words, other_words = _words(one), _words(other)
    if (
        len(words) == len(other_words)
        and len(unlike := [own for own in zip(words, other_words) if own[0] != own[1]]) == 1
    ):
        first, second = unlike[0]
    else:
        first, second = "".join(words), "".join(other_words)
    if not re.search(r"[^\W\d]", first) or not re.search(r"[^\W\d]", second):
        return False
    left, right = _differences(first, second)
    if len(left) == 2 and left == right[::-1]:
        return not left.isdigit()
    if max(len(left), len(right)) != 1 or {left, right} == {"l", "r"}:
        return False
    are_acronyms = all(re.fullmatch("[a-z]?[A-Z]{2,5}", name) for name in (one, other))
    if are_acronyms and first[0] != second[0]:
        return False
    return max(len(first), len(second)) >= _SHORTEST_WORD
