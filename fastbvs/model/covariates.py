"""Covariates that are always in the model, as numeric columns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fastbvs.errors import InputError
from fastbvs.phrases import listing
from fastbvs.tables import as_pandas, as_text, read_labels, require_complete


@dataclass(frozen=True)
class CovariateCoding:
    """Each covariate's levels, or None for a numeric one. The first level is the reference."""

    levels: dict[str, list[str] | None]

    @classmethod
    def learn(cls, covariates: Any, samples: pd.Index) -> "CovariateCoding":
        coding = {name: _levels(column) for name, column in _columns(covariates, samples).items()}
        for name, levels in coding.items():
            if levels is not None and not 1 < len(levels) <= len(samples) // 2:
                raise InputError(
                    f"The covariate {name!r} is categorical with {len(levels)} levels ({listing(levels, 4)}) "
                    f"for {len(samples)} samples. Leave it out, make it numeric, or give it as a grouping."
                )
        return cls(coding)

    @property
    def names(self) -> list[str]:
        """The names of the numeric columns, such as "age" and "grade[3]"."""
        return [
            column
            for name, levels in self.levels.items()
            for column in ([name] if levels is None else [f"{name}[{level}]" for level in levels[1:]])
        ]

    def encode(self, covariates: Any, samples: pd.Index) -> pd.DataFrame:
        """Samples × `names`. Covariates are matched by name, and others are ignored."""
        given = _columns(covariates, samples) if self.levels else {}
        if absent := [name for name in self.levels if name not in given]:
            raise InputError(
                f"The model has the covariates {listing(absent)}; give them for these samples too."
            )
        columns = []
        for name, levels in self.levels.items():
            require_complete(given[name], f"The covariate {name!r}")
            if levels is None:
                columns.append(pd.to_numeric(given[name], errors="coerce").to_numpy(dtype=float))
                if (wrong := given[name][~np.isfinite(columns[-1])]).size:
                    raise InputError(
                        f"The covariate {name!r} is {wrong.iloc[0]!r} for sample {wrong.index[0]!r}; "
                        "give a finite number."
                    )
                continue
            labels = given[name].astype(object).map(as_text)
            if unknown := sorted(set(labels) - set(levels)):
                raise InputError(
                    f"The covariate {name!r} has the new levels {listing(unknown)}; "
                    f"the model knows {listing(levels)}."
                )
            columns += [(labels == level).to_numpy(dtype=float) for level in levels[1:]]
        return pd.DataFrame(np.reshape(columns, (len(columns), len(samples))).T, samples, self.names)


def _columns(covariates: Any, samples: pd.Index) -> dict[str, pd.Series]:
    if covariates is None:
        return {}
    if isinstance(covariates := as_pandas(covariates), pd.Series):
        covariates = {"w0" if covariates.name is None else covariates.name: covariates}
    elif not isinstance(covariates, pd.DataFrame | Mapping):
        table = pd.DataFrame(covariates).infer_objects()
        covariates = {f"w{j}": column.to_numpy() for j, (_, column) in enumerate(table.items())}
    columns = [(str(name), column) for name, column in covariates.items()]
    if len(dict(columns)) < len(columns):
        raise InputError("covariates has columns of the same name; give each covariate its own name.")
    return {name: read_labels(column, f"The covariate {name!r}", samples) for name, column in columns}


def _levels(column: pd.Series) -> list[str] | None:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return [str(as_text(level)) for level in column.cat.remove_unused_categories().cat.categories]
    if pd.api.types.is_numeric_dtype(column.infer_objects()):
        return None
    return sorted({str(as_text(label)) for label in column.dropna()})


def refuse_collinear(values: pd.DataFrame, intercept: bool) -> None:
    """Raise an error that names the first set of linearly dependent covariates."""
    matrix = values.to_numpy()
    if constant := [name for name, spread in zip(values, np.ptp(matrix, axis=0), strict=True) if spread == 0]:
        raise InputError(f"The covariates {listing(constant)} are constant; leave them out.")
    matrix = matrix - matrix.mean(axis=0) if intercept else matrix
    matrix = matrix / np.linalg.norm(matrix, axis=0)
    for j in range(1, matrix.shape[1]):
        fit = np.linalg.lstsq(matrix[:, :j], matrix[:, j])[0]
        if np.linalg.norm(matrix[:, j] - matrix[:, :j] @ fit) < 1e-7:
            others = listing(values.columns[:j][np.abs(fit) > 1e-6])
            raise InputError(
                f"The covariate {values.columns[j]!r} is collinear with {others}; leave one out."
            )
