"""What a table holds that is not for the model: features that are no genes, and normal tissue."""

import re

import numpy as np
import pandas as pd

from fastbvs.data.samples.outcome_checks import copies_of_outcome
from fastbvs.errors import doubt, is_checked, left_as_is, note, warn
from fastbvs.io.text.headings import BATCH, CONTROL
from fastbvs.io.text.ids import is_normal_barcode
from fastbvs.io.text.labels import letters
from fastbvs.outcomes import Outcome
from fastbvs.phrases import counted, listing

# All are matched against a heading's letters and digits. EFS, BCR and TTR alone are genes.
_END_POINT = "os|dss|dfi|pfi|pfs|dfs|rfs|dmfs|drfs"
_CLINICAL = re.compile(
    rf"({_END_POINT})|({_END_POINT}|efs|bcr|css|ttp|ttr)(time|status|event|days|months|years|cens(or)?)(cr)?"
    rf"|(time|status|event|t|e)({_END_POINT})|(days|months|years|time)to.+|.+(days|months|years)to"
    r"|.*(survival|followup|vitalstatus|relapse|recurrence|progression|metastasis)(time|status|event|days|months|years)?"
    r"|time|futime|event|status|censor(ed)?|death|dead|outcome|response|responder|class|label|diagnosis|group"
    r"|age|age(at.+|years)|sex|gender|bmi|(tumou?r|pathologic|clinical)?(stage|grade)"
)
_TISSUE_HEADING = re.compile(r"(samples?)?(sample|tissue)type")
_NORMAL = re.compile(r".*(normal|adjacent).*", re.IGNORECASE)
_FEWEST_GENES = 20  # a table with fewer may well be of clinical variables
_DISCRETE = 5  # distinct values, as genotypes and mutations have


def clinical_features(features: pd.Index) -> list[str]:
    """The columns that describe the samples, in a table that has samples in its rows."""
    keys = {name: letters(name) for name in features if not name[-1:].isdecimal()}
    found = [name for name, key in keys.items() if _CLINICAL.fullmatch(key) or BATCH.fullmatch(key)]
    if not found or len(features) - len(found) < _FEWEST_GENES or is_checked("features"):
        return []
    note(
        f"Taken as describing the samples, and not as features: {listing(found, 12)}. They can be "
        f"`covariates=` or `groups=`. {left_as_is('features')}"
    )
    return found


def control_features(features: pd.Index, marked: set[str]) -> list[str]:
    """The assay's controls, by their names or as their file has `marked` them."""
    found = [name for name in features if name in marked or CONTROL.fullmatch(name)]
    if not 0 < len(found) < len(features) or is_checked("features"):
        return []
    note(f"Left out {counted(len(found), 'spiked control')}: {listing(found, 3)}. {left_as_is('features')}")
    return found


def leaked_features(raw: pd.DataFrame, outcome: Outcome) -> list[str]:
    """Those that merely record the outcome. Among genotypes, such a feature may instead be its cause."""
    found = raw.columns[copies_of_outcome(raw.to_numpy(), outcome)].tolist()
    if not found:
        return []
    problem = f"The outcome is repeated by {counted(len(found), 'feature')}: {listing(found)}."
    others = raw.iloc[:100, :200].drop(columns=found, errors="ignore")
    if is_checked("features") or len(np.unique(others.to_numpy())) <= _DISCRETE:
        doubt("features", f"{problem} If that is a record of the outcome, remove it from the table.")
        return []
    warn(f"{problem} That is taken for a record of the outcome, and left out. {left_as_is('features')}")
    return found


def normal_tissue(sheet: pd.DataFrame, outcome: Outcome) -> np.ndarray:
    """Which samples are of normal tissue, and have only been given the outcome of their patient's tumour."""
    normal = np.array([is_normal_barcode(str(sample)) for sample in sheet.index], bool)
    for name in sheet:
        if _TISSUE_HEADING.fullmatch(letters(name)):
            normal |= sheet[name].str.fullmatch(_NORMAL).to_numpy(bool)
    if normal.all() or not normal.any() or is_checked("tissue"):
        return np.zeros(len(sheet), bool)
    if not outcome.measured:
        own, others = outcome.values[normal], outcome.values[~normal]
        if not np.ptp(own) and (others == own[0]).mean() < 0.1:  # normal tissue is a class of its own
            return np.zeros(len(sheet), bool)
    note(
        f"Left out {counted(int(normal.sum()), 'sample')} of normal tissue, which the outcome does not "
        f"describe: {listing(sheet.index[normal], 3)}. {left_as_is('tissue')}"
    )
    return normal
