"""Published gene lists, scored on the folds of a validation so that they can stand beside the signature."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from fastbvs.data.dataset import PreparedDataset
from fastbvs.data.preprocessing.groups import MIN_GROUP, members
from fastbvs.data.samples.units import is_patient_like
from fastbvs.errors import InputError
from fastbvs.io.annotation import read_gene_list
from fastbvs.io.opening import file_stem
from fastbvs.io.text.ids import match_feature_ids
from fastbvs.outcomes import Outcome
from fastbvs.phrases import listing
from fastbvs.prediction.validation.folds import Folds

# A file, several files, or a mapping from each list's name to its genes, or to their weights by gene.
GeneLists: TypeAlias = (
    str | Path | Sequence[str | Path] | Mapping[str, Sequence[str] | Mapping[str, float] | pd.Series]
)


def read_gene_lists(given: GeneLists, encoding: str | None = None) -> dict[str, pd.Series]:
    """Each list's weights by gene, which are NaN if it has none."""
    if isinstance(given, Mapping):
        return {
            str(name): pd.Series(genes, dtype=float).rename(index=str)
            if isinstance(genes, Mapping | pd.Series)
            else pd.Series(np.nan, list(dict.fromkeys(map(str, genes))))
            for name, genes in given.items()
        }
    paths = [Path(given)] if isinstance(given, str | Path) else list(map(Path, given))
    names = [file_stem(path) for path in paths]
    return {
        name if names.count(name) == 1 else str(path): read_gene_list(path, encoding)
        for name, path in zip(names, paths, strict=True)
    }


@dataclass(frozen=True, eq=False)
class GeneList:
    """values: samples × the list's genes that were measured, standardised within each study.
    weights: of those genes, or NaN.
    listed: the number of its genes, measured or not.
    studies: a number for each sample."""

    values: np.ndarray
    weights: np.ndarray
    listed: int
    studies: np.ndarray

    @classmethod
    def of(
        cls, name: str, weights: pd.Series, dataset: PreparedDataset, genes: pd.Series | None
    ) -> "GeneList":
        """A gene with several features has their mean."""
        features, groups = dataset.X.columns, dataset.groups
        symbols = features if genes is None else pd.Index(genes.reindex(features).fillna(""))
        at = np.array(match_feature_ids(features.tolist(), weights.index.tolist()))
        folded = pd.Series(range(len(weights)), weights.index.astype(str).str.upper())
        by_symbol = folded[~folded.index.duplicated()].reindex(symbols.str.upper(), fill_value=-1)
        at = np.where(at >= 0, at, by_symbol)
        if (at < 0).all():
            raise InputError(
                f"None of the genes of the list {name!r} is among the features: it has "
                f"{listing(weights.index, 3)}, and the data {listing(features, 3)}. Give each feature's gene "
                "with `annotation=`."
            )
        studies = np.zeros(len(dataset.X), np.intp)
        if groups is not None and not is_patient_like(groups.iloc[:, 0]):
            for number, rows in enumerate(members(groups, len(studies)).values(), 1):
                studies[rows] = number * (len(rows) >= MIN_GROUP)
        values = dataset.X.loc[:, at >= 0]
        by_study = values.groupby(studies)
        scores = ((values - by_study.transform("mean")) / by_study.transform("std")).fillna(0)
        by_gene = scores.T.groupby(at[at >= 0]).mean().T
        return cls(
            by_gene.to_numpy(), weights.to_numpy()[by_gene.columns.to_numpy(int)], len(weights), studies
        )

    def held_out_scores(self, outcome: Outcome, folds: Folds) -> np.ndarray:
        """The training samples of each fold give the sign of the whole score, or without weights of each
        gene."""
        scores = np.empty(len(outcome))
        for name, rows in folds.held_out.items():
            training = folds.training[name]
            strata = np.unique(self.studies[training], return_inverse=True)[1]
            residual = outcome.take(training).null_fit(strata, np.zeros((len(training), 0))).residual
            slopes = residual @ self.values[training]
            weighted = not np.isnan(self.weights).any()
            weights = self.weights * np.sign(slopes @ self.weights) if weighted else np.sign(slopes)
            scores[rows] = self.values[rows] @ weights
        return scores
