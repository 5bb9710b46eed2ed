"""Validators and wording that several tables of the stand file share."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches

from pydantic import AfterValidator

_MOST_LISTED = 30


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for a word that is none of the choices: the nearest one, or else all of them."""
    names = list(choices)
    if nearest := get_close_matches(word.lower()[:100], names, n=1, cutoff=0.5):
        return f'did you mean "{nearest[0]}"?'
    if not names:
        return "there is none to choose from yet; add one"
    return "choose from " + ", ".join(names[:_MOST_LISTED]) + (", ..." if len(names) > _MOST_LISTED else "")


def one_of(choices: Collection[str]) -> AfterValidator:
    def check(word: str) -> str:
        if word not in choices:
            raise ValueError(f'"{word}" is unknown; {suggest(word, choices)}')
        return word

    return AfterValidator(check)
