"""Which samples are compared with which, so that no study's shift and no second sample of a patient counts.

Samples are compared only within a stratum: a study, or a patient whose samples differ in their outcome. The
samples of one patient that share an outcome are averaged into one row.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from fastbvs.data.preprocessing.groups import MIN_GROUP
from fastbvs.data.preprocessing.transforms import as_run
from fastbvs.data.samples.units import is_of_people, is_patient_like, joined
from fastbvs.model.design import Design
from fastbvs.outcomes import Outcome
from fastbvs.outcomes.association import LEAST_STUDY, centred, indicators

FEW_LEVELS = 10  # with no more, the levels are studies even if most have one outcome or are small
LITTLE_WITHIN = 0.25  # the share of the outcome's variation within levels, below which they are patients
MOST_STUDIES = 30  # that are told apart
ALL, OTHERS = "all samples", "smaller groups"


@dataclass(frozen=True, eq=False)
class Comparisons:
    """The independent rows that stand for the samples, sorted by study.

    mixing: rows × samples, the weights that average a patient's samples.
    stratum: the number of each row's stratum, within which rows are exchangeable if no feature matters.
    study: each row's place in `studies`. Groups too small to stand alone share the last, `OTHERS`.
    batch: rows with the same number are ranked together.
    covariates: with indicators for the groupings that are neither the studies nor patients.
    """

    mixing: sparse.csr_array
    outcome: Outcome
    covariates: np.ndarray
    stratum: np.ndarray
    study: np.ndarray
    studies: list[str]
    batch: np.ndarray

    def take(self, rows: np.ndarray) -> "Comparisons":
        """Some of the rows. The studies keep their numbers."""
        stratum, batch = (pd.factorize(codes[rows])[0] for codes in (self.stratum, self.batch))
        outcome, covariates = self.outcome.take(rows), self.covariates[rows]
        return Comparisons(
            self.mixing[rows], outcome, covariates, stratum, self.study[rows], self.studies, batch
        )

    @cached_property
    def batches(self) -> list[Any]:
        """For each size, an index that takes rows × the batches of that size. Families make hundreds."""
        by_size = defaultdict(list)
        for rows in pd.Series(self.batch).groupby(self.batch).indices.values():
            by_size[len(rows)].append(rows)
        return [
            np.column_stack(some) if len(some) > 1 else (as_run(some[0]), None) for some in by_size.values()
        ]

    def within_strata(self, x: np.ndarray) -> np.ndarray:
        """Rows × features, less each stratum's mean. What is constant in a stratum becomes exactly 0."""
        first = np.unique(self.stratum, return_index=True)[1]
        x = x - x[first][self.stratum]
        x -= (self._averaging @ x)[self.stratum]
        return x

    @cached_property
    def _averaging(self) -> sparse.csr_array:
        return (
            indicators(self.stratum).multiply(1 / np.bincount(self.stratum)[self.stratum]).tocsr().astype("f")
        )

    def standardised(self, x: np.ndarray) -> np.ndarray:
        """Rows × features, centred in each stratum and at unit variance in each batch; or 0 if constant
        there."""
        x = self.within_strata(x)
        for rows in self.batches:
            part = x[rows]
            strata = 1 + np.count_nonzero(np.diff(np.sort(self.stratum[rows], axis=0), axis=0), axis=0)
            freedom = np.maximum(len(part) - strata, 1).astype(x.dtype)[:, None]
            sd = np.sqrt(np.einsum("ibj,ibj->bj", part, part) / freedom)
            x[rows] = np.divide(part, np.where(sd > 0, sd, np.inf), out=part)
        return x

    def of(self, values: np.ndarray) -> np.ndarray:
        """Rows × features in single precision, from samples × features."""
        if self.mixing.nnz == len(self.stratum):
            return np.ascontiguousarray(values.astype(np.float32, copy=False)[self.mixing.indices])
        return (self.mixing @ values.astype(float)).astype(np.float32)  # so that averages of ties stay tied


def study_grouping(design: Design) -> str | None:
    """The name of the grouping within which samples are compared: the first that is not of patients."""
    labels = design.groups()
    codes = {} if labels is None else {str(name): pd.factorize(labels[name])[0] for name in labels}
    able = [name for name, levels in codes.items() if not _of_one_outcome(levels, design.outcome)]
    large = [name for name in able if not is_patient_like(pd.Series(codes[name])) and codes[name].any()]
    return next(iter(large + [name for name in able if codes[name].any()] + able), None)


def _of_one_outcome(codes: np.ndarray, outcome: Outcome) -> bool:
    """Whether there are many levels, and the outcome hardly varies within them."""
    ranks = pd.Series(outcome.values).rank().to_numpy()[:, None]
    return codes.max() >= FEW_LEVELS and centred(ranks, codes).var() < LITTLE_WITHIN * ranks.var()


def _crossed(*labelings: np.ndarray) -> np.ndarray:
    """One number for each combination of labels, in the order of their first appearance."""
    return pd.MultiIndex.from_arrays(list(labelings)).factorize()[0]


def _direct_designs(design: Design) -> list[np.ndarray]:
    """The random effects that were given as matrices."""
    limits = zip(design.groupings, design.bounds, design.bounds[1:], strict=False)
    return [design.z[:, start:stop].toarray() for grouping, start, stop in limits if grouping.direct]


def arrange(design: Design, copies: np.ndarray) -> Comparisons:
    """`copies` numbers the samples, alike for those that are copies of one another."""
    labels, name, outcome = design.groups(), study_grouping(design), design.outcome
    group, names = pd.factorize(
        np.full(len(outcome), ALL) if labels is None or name is None else labels[name]
    )
    patients, fixed = [copies], [design.covariates, *_direct_designs(design)]
    for other, column in () if labels is None else labels.items():
        codes = pd.factorize(column)[0]
        if other == name:
            continue
        if is_patient_like(column, outcome.values) or _of_one_outcome(codes, outcome):
            patients.append(codes)
        else:
            fixed.append(indicators(codes).T.toarray())
    patient = joined(patients)
    if _of_one_outcome(patient, outcome):
        outcome = outcome.averaged(patient)

    # A patient who is in several studies counts in the first of them only.
    (kept,) = np.nonzero(group == pd.Series(group).groupby(patient).transform("min").to_numpy())
    row = _crossed(patient[kept], *(values[kept] for values in outcome.arrays().values()))
    first = kept[np.unique(row, return_index=True)[1]]
    mixing = sparse.csr_array((1 / np.bincount(row)[row], (row, kept)), shape=(len(first), len(outcome)))
    group, patient = group[first], patient[first]
    paired = np.bincount(patient)[patient] > 1

    sizes = np.bincount(group)
    named = [
        k for k in np.argsort(-sizes, kind="stable") if sizes[k] >= LEAST_STUDY or len(sizes) <= FEW_LEVELS
    ]
    personal = labels is not None and name is not None and is_of_people(labels[name], design.outcome)
    if len(named) > MOST_STUDIES or personal:
        named = []
    named = [k for k in named if sizes[k] >= MIN_GROUP or len(sizes) == 1]
    study = np.full(len(sizes), len(named))
    study[named] = np.arange(len(named))
    study, order = study[group], np.argsort(study[group], kind="stable")
    studies = [str(names[k]) for k in named]
    if study.max() == len(named):
        studies.append(OTHERS if named else ALL)
    covariates = np.hstack(fixed, dtype=float)
    covariates -= covariates[0]
    batch = np.where((sizes[group] >= LEAST_STUDY) | (study < len(named)), group, -1)
    return Comparisons(
        mixing=mixing[order],
        outcome=outcome.take(first[order]),
        covariates=mixing[order] @ (covariates / np.maximum(covariates.std(axis=0), 1e-300)),
        stratum=_crossed(group[order], np.where(paired, patient, -1)[order]),
        study=study[order],
        studies=studies,
        batch=pd.factorize(batch[order])[0],
    )
