"""The library's messages name keywords, as in `missing="drop"`. The command line shows them as its flags."""

import re

_KEYWORD = re.compile(r"`([a-z][a-z0-9_]*)=([^`]*)`")

# The flags that are not simply the keyword with hyphens. A keyword may be listed with one of its values.
_FLAGS = {
    "sheets": "--samples",
    "y": "--outcome",
    "outcomes": "--outcome",
    "times": "--time",
    "events": "--event",
    "groups": "--group",
    "covariates": "--covariate",
    "ungrouped": "--no-group",
    "client": "--scheduler",
    "out": "-o",
    "standardize=False": "--no-standardize",
    "validate=False": "--no-validation",
    "intercept=False": "--no-intercept",
    "robust=False": "--no-robust",
    "one_sample=False": "--panel",
    "model=Model.recommended()": "--model recommended",
    "model=Model()": "--model paper",
    "sampler=Adaptive()": "--sampler adaptive",
}


def as_flags(message: str) -> str:
    """`counts=True` becomes --counts, `missing="drop"` becomes --missing drop, and `groups=` --group."""
    message = message.replace("`predict_score()`", "`fastbvs predict --scores`")
    return _KEYWORD.sub(lambda found: _flag(*found.groups()), message)


def _flag(keyword: str, value: str) -> str:
    if f"{keyword}={value}" in _FLAGS:
        return _FLAGS[f"{keyword}={value}"]
    flag = _FLAGS.get(keyword, "--" + keyword.replace("_", "-"))
    return flag if value in ("", "True") else flag + " " + value.strip("\"'")
