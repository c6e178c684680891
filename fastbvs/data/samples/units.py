"""Which samples are not independent of each other: copies, and the samples of one patient."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fastbvs.outcomes import Outcome

LEAST_PATIENTS = 6  # fewer groups are studies or batches
MOST_FROM_A_PATIENT = 5  # samples, on average
MOSTLY = 0.8
LEAST_IN_BATCH = 10  # samples, on average
_PEOPLE = re.compile(
    r"(patient|subject|donor|individual|person|participant|volunteer|family)s?(id|no|number|name|code)?|caseid"
)


def is_patient_like(labels: pd.Series, outcomes: np.ndarray | None = None) -> bool:
    """Whether a grouping has many groups that are small, or whose samples nearly always share an outcome."""
    codes, levels = pd.factorize(labels.to_numpy(), use_na_sentinel=False)
    if len(levels) < LEAST_PATIENTS:
        return False
    if len(labels) <= MOST_FROM_A_PATIENT * len(levels):
        return True
    if outcomes is None:
        return False
    kinds = pd.Series(outcomes).groupby(codes).nunique()[np.bincount(codes) > 1]
    return bool((kinds == 1).mean() >= MOSTLY)


def may_be_people(name: str, levels: int, samples: int, least: int = LEAST_IN_BATCH) -> bool:
    """Whether a grouping's name, or its many small groups, suggest that it may be of people.

    It errs the other way from `is_patient_like`: to withhold a batch's name costs little.
    """
    small = levels >= LEAST_PATIENTS and samples < least * levels
    return small or bool(_PEOPLE.fullmatch(re.sub(r"[\W_]", "", name.casefold())))


def personal_covariates(covariates: Mapping[str, Sequence[str] | None], samples: int) -> list[str]:
    """Those whose levels may be people. `covariates` has the levels of each, or None for a number."""
    return [
        name
        for name, levels in covariates.items()
        if levels is not None and may_be_people(name, len(levels), samples, MOST_FROM_A_PATIENT)
    ]


def is_of_people(labels: pd.Series, outcome: Outcome) -> bool:
    """Whether the labels of a grouping, under its name, may identify people."""
    by_look = may_be_people(str(labels.name), labels.nunique(), len(labels))
    return by_look or is_patient_like(labels, outcome.codes())


def independent_units(
    groups: pd.DataFrame | None, copies: np.ndarray, outcomes: np.ndarray | None = None
) -> np.ndarray:
    """A number for each sample, shared by its `copies` (`Repeats.units`) and within patient-like groups."""
    columns = [] if groups is None else [labels for _, labels in groups.items()]
    return joined([copies, *(labels.to_numpy() for labels in columns if is_patient_like(labels, outcomes))])


def counted_once(copies: np.ndarray, outcome: Outcome, groups: pd.DataFrame | None) -> np.ndarray:
    """The positions of the samples that a robust model takes: of each set of `copies`, the first.

    A copy in another class is no repeated evidence, and stays. So does one that a grouping of patients
    ties to the first.
    """
    keys = np.column_stack([copies, outcome.classes()])
    _, firsts, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    first = firsts[which.ravel()]
    stays = first == np.arange(len(copies))
    for _, labels in () if groups is None or stays.all() else groups.items():
        if is_patient_like(labels, outcome.codes()):
            stays |= labels.to_numpy() == labels.to_numpy()[first]
    return np.flatnonzero(stays)


def joined(labellings: Sequence[np.ndarray]) -> np.ndarray:
    """Numbers from 0, in order of appearance, shared by samples that a chain of equal labels links."""
    n, firsts = len(labellings[0]), []
    for labels in labellings:
        codes = pd.factorize(labels, use_na_sentinel=False)[0]
        firsts.append(np.unique(codes, return_index=True)[1][codes])
    ends = np.tile(np.arange(n, dtype=np.int32), len(firsts)), np.concatenate(firsts).astype(np.int32)
    return connected_components(sparse.coo_array((np.ones(len(ends[0])), ends), (n, n)), directed=False)[1]
