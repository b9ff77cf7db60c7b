"""Checks for the exercises' numeric answers."""

import base64
import json
from collections.abc import Mapping

from .quotes import BOUNDARY, leading_digit, rounded

KEY_PREFIX = "Answer key: "
_USUAL_ALLOWANCE = 0.02  # relative: enough for an answer worked to two or three digits


def _allowance(wrong: float, within: float) -> float:
    """How near an answer must be to a usual mistake, to be taken for it."""
    return max(within, _USUAL_ALLOWANCE * abs(wrong))


def _shortened(value: float, allowance: float) -> float:
    """``value`` without the digits that the check does not need, which may be noise.

    It moves by at most a quarter of the allowance.
    """
    if allowance == 0:
        return float(value)
    return rounded(value, leading_digit(allowance / 2))


def answer_key(
    asks: str,
    right: float,
    mistakes: Mapping[str, float],
    within: float | None = None,
) -> None:
    """Print the key from which `make handouts` writes an exercise's check.

    Parameters
    ----------
    asks : str
        The number that the student is to give.
    right : float
        Its value, computed by the solution.
    mistakes : mapping
        What to tell a student, and the wrong value that calls for it.
    within : float, optional
        How far off an answer may be. By default 2% of the right one.

    Examples
    --------
    >>> import hierbayes as hb
    >>> hb.answer_key("the SD", 2.0, {"That is the variance.": 4.0})
    Answer key: {"asks": "the SD", "right": 2.0, "within": 0.04, "mistakes": ...}
    """
    if within is None:
        within = _USUAL_ALLOWANCE * abs(right)
    for message, wrong in mistakes.items():
        if not abs(wrong - right) > 2 * within:
            raise ValueError(
                f"{wrong:g} is too close to the right answer, {right:g}, to be told "
                f"from it: {message}"
            )
    within = rounded(within, leading_digit(within) - 1)  # to two digits
    shown = {}
    for message, wrong in mistakes.items():
        # Keep enough digits to tell it from the other mistakes, too.
        gaps = [abs(wrong - other) for other in mistakes.values() if other != wrong]
        shown[message] = _shortened(wrong, min([_allowance(wrong, within), *gaps]))
    key = {
        "asks": asks,
        "right": _shortened(right, within),
        "within": within,
        "mistakes": shown,
    }
    print(KEY_PREFIX + json.dumps(key))


def check_answer(answer: float | None, key: str) -> None:
    """Say whether ``answer`` is right, or which usual mistake it looks like.

    The handouts call this. Their ``key`` is the one that `answer_key` printed, in
    base 64 so that a glance does not give the answer away.

    Examples
    --------
    >>> import base64
    >>> import hierbayes as hb
    >>> text = b'{"asks": "the SD", "right": 2, "within": 0.04, "mistakes": {}}'
    >>> hb.check_answer(2.01, base64.b64encode(text).decode())
    Right.
    """
    known = json.loads(base64.b64decode(key))
    try:
        number = float(answer)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        print(f"Set `answer` to one number: {known['asks']}.")
        return
    if abs(number - known["right"]) <= known["within"] * (1 + BOUNDARY):
        print("Right.")
        return
    mistakes = known["mistakes"]
    for message in sorted(mistakes, key=lambda text: abs(mistakes[text] - number)):
        wrong = mistakes[message]
        if abs(number - wrong) <= _allowance(wrong, known["within"]):
            print(f"Not yet. {message}")
            return
    print(f"Not yet. The check is for {known['asks']}.")
