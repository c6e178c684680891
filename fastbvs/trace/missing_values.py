"""Which of a model's features a table of new samples really measures."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastbvs.data.preprocessing.groups import MIN_GROUP
from fastbvs.data.preprocessing.probes import Probes, stored_probes, take_probes
from fastbvs.errors import InputError, warn
from fastbvs.io.text.ids import match_feature_ids
from fastbvs.io.text.labels import repeated
from fastbvs.model.features import read_columns
from fastbvs.phrases import listing

Studies = dict[str, np.ndarray]  # the rows of each study, by its label

LEAST_SHARE = 0.5  # of a prediction's variance, which the features that are present must reproduce
# Beyond the training values by this many times their range, a value is taken for a mistake. For a normal
# feature that is about seven standard deviations from its mean.
IMPOSSIBLE = 0.75
_MOST_WRONG = 0.2  # of a sample's features
_OFTEN = 0.1  # of the samples
_MOST_STUDIES, _ENOUGH = 20, 160  # to look within, and samples to look at


@dataclass(frozen=True, eq=False)
class Gaps:
    """The features that are absent `everywhere`, as a mask, and the columns `constant` in each study."""

    everywhere: np.ndarray
    constant: dict[str, np.ndarray]

    def __bool__(self) -> bool:
        return bool(self.constant or self.everywhere.any())

    def patterns(self, studies: Studies) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Rows that lack the same features, and the mask of those."""
        plain = [rows for label, rows in studies.items() if label not in self.constant]
        if plain and self.everywhere.any():
            yield np.concatenate(plain), self.everywhere
        for label, columns in self.constant.items():
            yield studies[label], self.everywhere | np.isin(np.arange(len(self.everywhere)), columns)


def by_gene(X: pd.DataFrame, probes: Sequence[Probes], genes: Sequence[str]) -> pd.DataFrame:
    """A table of the probes that stood for genes in training, as those genes. Any other stays as it is."""
    chosen = stored_probes(list(map(str, X.columns.tolist())), probes, genes) if probes else {}
    return take_probes(X, chosen) if chosen else X


def look_up(X: pd.DataFrame, features: Sequence[str]) -> np.ndarray:
    """Samples × these features, NaN where X has no value. The array may be X's own, so leave it unchanged."""
    names = list(map(str, X.columns.tolist()))
    if names == list(features):
        return _numbers(X)
    found = np.array(match_feature_ids(features, names), dtype=np.intp)
    listed = found >= 0
    if len(set(names)) < len(names) and (twice := set(repeated(names)) & {names[at] for at in found[listed]}):
        raise InputError(f"More than one feature is called {listing(sorted(twice))}. Keep one of each.")
    taken = _numbers(X.take(found[listed], axis=1))
    if listed.all():
        return taken
    values = np.full((len(X), len(found)), np.nan, order="F")
    values[:, listed] = taken
    return values


def _numbers(X: pd.DataFrame) -> np.ndarray:
    try:
        values = X.to_numpy()
        return (
            np.asarray(values, float) if values.dtype.kind in "biuf" else X.to_numpy(float, na_value=np.nan)
        )
    except (TypeError, ValueError):
        return read_columns(X, slice(None), X.index, X.columns).T  # which names the columns of text


def unmeasured(values: np.ndarray) -> np.ndarray:
    """The columns with no value at all."""
    empty = np.isnan(values[0])
    empty[empty] = np.isnan(values[:, empty]).all(axis=0)
    return empty


def often_tied(values: np.ndarray, studies: Studies) -> np.ndarray:
    """The features whose lowest or highest training value is a common one, as "not detected" or a genotype
    is. Such a feature may well be constant in a new study, and still have been measured."""
    everyone = np.sort(np.concatenate(list(studies.values())))
    ties, step = np.zeros(values.shape[1]), 1 + len(everyone) // _ENOUGH
    parts = studies.values() if len(studies) <= _MOST_STUDIES else [everyone]
    for rows in (taken := [rows[::step] for rows in parts]):
        for part in (slice(start, start + 2048) for start in range(0, values.shape[1], 2048)):
            some = values[rows, part]
            ends = np.fmin.reduce(some), np.fmax.reduce(some)
            ties[part] += np.maximum(*((some == end).sum(axis=0) for end in ends)) - 1
    return ties >= _OFTEN * sum(map(len, taken))


def constant_features(
    values: np.ndarray, studies: Studies, expected: Callable[[np.ndarray], np.ndarray]
) -> dict[str, np.ndarray]:
    """For each study that has any, the columns that are constant in it, as when a gene that was not measured
    is filled in. `expected` says of some columns whether training showed that they can be."""
    found = {}
    for label, rows in studies.items():
        if len(rows) < MIN_GROUP or _are_copies(values[:, :: 1 + values.shape[1] // 200][rows]):
            continue
        (columns,) = np.nonzero(values[rows[0]] == values[rows[-1]])
        columns = columns[(values[np.ix_(rows, columns)] == values[rows[0], columns]).all(axis=0)]
        if len(columns) and len(columns := columns[~expected(columns)]):
            found[label] = columns
    return found


def _are_copies(values: np.ndarray) -> bool:
    """Whether these are one sample several times, and not a table that is filled with one number."""
    seen = values[:, ~np.isnan(values[0])]
    return bool((seen == seen[0]).all()) and len(np.unique(seen)) > 1


def beyond(values: np.ndarray, extent: np.ndarray) -> np.ndarray:
    """How far each value lies outside its feature's training `extent`, in widths of that. NaN gives 0."""
    low, high = extent
    return np.nan_to_num(np.maximum(low - values, values - high).clip(0) / np.maximum(high - low, 1e-30))


def lone_cells(far: np.ndarray, judged: int) -> np.ndarray:
    """The cells of the mask `far`, but for samples with many among their `judged` features. Those are on
    another scale altogether, and have no wrong cell to blame."""
    return far & (far.sum(axis=1, keepdims=True) <= max(1, _MOST_WRONG * judged))


def name_cells(wrong: np.ndarray, samples: pd.Index, features: Sequence[str]) -> str:
    cells = [f"{features[j]!r} in sample {str(samples[i])!r}" for i, j in np.argwhere(wrong)[:10]]
    more = f" and {wrong.sum() - len(cells)} more" if wrong.sum() > len(cells) else ""
    return f"Far outside all that training has seen, and so taken as absent: {', '.join(cells)}{more}."


def say_constant(features: Sequence[str], study: str, consequence: str) -> None:
    verb, where = "is" if len(features) == 1 else "are", f"the study {study!r}" if study else "these samples"
    warn(
        f"{listing(features, 10)} {verb} constant in {where}, as if not measured and filled in. {consequence}"
    )


def too_little(lack: str, share: float, refuse: bool) -> None:
    """Refuse, or else warn, if the features that are left reproduce too small a `share` of the prediction."""
    if share >= LEAST_SHARE:
        return
    problem = f"{lack}. The features that are left hold only {share:.0%} of what the model predicts from."
    if refuse:
        raise InputError(
            f"{problem} Give samples in rows and the whole table, with the same kind of ids as in training "
            "(`by_gene=` turns probes into genes), or train on the shared features with `features=`."
        )
    warn(f"{problem} These predictions say little.")
