"""Guessing which known name a misspelt one stands for, for error messages."""

from collections.abc import Iterable

__all__ = ["did_you_mean", "nearest"]

_CUTOFF = 0.6  # difflib's own default
_LONGEST_WORD = 200  # comparing takes quadratic time, and a longer word is no slip of the hand


def nearest(word: object, known: Iterable[str], cutoff: float = _CUTOFF) -> str | None:
    """The known name most like `word`, or None if none is as similar as `cutoff` (0 to 1).

    Letter case and surrounding spaces count for nothing, so a cutoff of 1 ignores only those.
    """
    from difflib import get_close_matches  # only errors need it, and start-up is short

    folded = {name.strip().casefold(): name for name in known}
    wanted = str(word).strip().casefold()
    if wanted in folded or len(wanted) > _LONGEST_WORD:
        return folded.get(wanted)
    close = get_close_matches(wanted, folded, n=1, cutoff=cutoff)
    return folded[close[0]] if close else None


def did_you_mean(
    word: object, known: Iterable[str], otherwise: str = "", *, quoted: bool = True
) -> str:
    """`did you mean 'name'?` for the nearest known name; `otherwise` if none is near."""
    name = nearest(word, known)
    if name is None:
        return otherwise
    return f"did you mean {name!r}?" if quoted else f"did you mean {name}?"
