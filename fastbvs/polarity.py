"""Which of two classes counts as 1, where the user does not say."""

import re
from collections.abc import Sequence
from typing import Any

_YES = re.compile(r"1|true|yes|y|case|tumou?r|(.*[\W_])?pos(itive)?|.*\+")
_NO = re.compile(
    r"0|false|no|n|.*-|no[nt][\W_]?.+|con|cont|hc|wt|wild[\W_]?type|unaffected|benign"
    r"|(.*[\W_])?(neg(ative)?|controls?|ctrls?|ctr|ctl|normal|healthy)|(healthy|normal|control)[\W_].+"
)


def polarity(label: str) -> int:
    """1 for a label such as `case` or `ER+`, −1 for one such as `control`, and 0 if it says neither."""
    label = label.casefold().strip()
    return -1 if _NO.fullmatch(label) else int(bool(_YES.fullmatch(label)))


def likely_positive(labels: Sequence[Any]) -> Any:
    """The larger of two numbers. Of other labels, the one that reads as a yes, or else that sorts last."""
    if _are_numbers(labels):
        return max(labels, key=float)
    return max(labels, key=lambda label: (polarity(str(label)), str(label).casefold(), str(label)))


def is_arbitrary(labels: Sequence[Any]) -> bool:
    """Whether only the alphabet decides `likely_positive`."""
    return not _are_numbers(labels) and len({polarity(str(label)) for label in labels}) == 1


def _are_numbers(labels: Sequence[Any]) -> bool:
    try:
        for label in labels:
            float(label)
    except (TypeError, ValueError):
        return False
    return True
