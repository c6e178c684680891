"""The library's messages name keywords, as in `missing="drop"`. Commands and the report show flags."""

import re

_KEYWORD = re.compile(r"`([a-z][a-z0-9_]*)=([^`]*)`")
_CHECKED = re.compile(r'`fastbvs\.checked\("([a-z-]+)"\)`')
_CODE = re.compile(r"(`(?:fastbvs[ .]|[a-z][a-z0-9_]*=)[^`]*`)")  # a backtick in a user's name stays

# The names of the flags that are not simply the keyword with hyphens. A keyword may have one of its values.
_FLAGS = {
    "sheets": "samples",
    "y": "outcome",
    "outcomes": "outcome",
    "times": "time",
    "events": "event",
    "groups": "group",
    "covariates": "covariate",
    "ungrouped": "no-group",
    "client": "scheduler",
    "out": "o",
    "standardize=False": "no-standardize",
    "validate=False": "no-validation",
    "intercept=False": "no-intercept",
    "robust=False": "no-robust",
    "one_sample=False": "panel",
    "model=Model.recommended()": "model recommended",
    "model=Model()": "model paper",
    "sampler=Adaptive()": "sampler adaptive",
}


def as_flags(message: str) -> str:
    """`counts=True` becomes a flag alone, and `missing="drop"` a flag with its value."""
    message = message.replace("`predict_score()`", "`fastbvs predict --scores`")
    message = _CHECKED.sub(lambda found: _flag("checked", found[1]), message)
    return _KEYWORD.sub(lambda found: _flag(*found.groups()), message)


def split_commands(sentence: str) -> list[str]:
    """Its prose, and by turns its commands and flags without their backticks."""
    pieces = _CODE.split(sentence)
    pieces[1::2] = [as_flags(code).strip("`") for code in pieces[1::2]]
    return pieces


def _flag(keyword: str, value: str) -> str:
    if f"{keyword}={value}" in _FLAGS:
        return "--" + _FLAGS[f"{keyword}={value}"]
    name = _FLAGS.get(keyword, keyword.replace("_", "-"))
    flag = f"-{name}" if keyword == "out" else f"--{name}"
    return flag if value in ("", "True") else flag + " " + value.strip("\"'")
