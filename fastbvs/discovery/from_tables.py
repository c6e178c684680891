"""`fastbvs.discover`: the main job on tables in memory."""

from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

import pandas as pd
from scipy import sparse

from fastbvs.data import Dataset, Recipe, read_annotation
from fastbvs.data.dataset import raw_dataset
from fastbvs.discovery.decisions import Settings
from fastbvs.discovery.folder import check_folder
from fastbvs.discovery.result import Discovery
from fastbvs.discovery.stages import Knowledge, Source, carry_out
from fastbvs.errors import InputError
from fastbvs.io.gene_sets import GeneSets, read_gene_sets
from fastbvs.model.features import as_matrix, axis_labels
from fastbvs.model.priors import Model
from fastbvs.model.samplers import Adaptive
from fastbvs.outcomes import Outcome, kind_of
from fastbvs.phrases import listing
from fastbvs.prediction.validation.gene_lists import GeneLists, read_gene_lists
from fastbvs.sampling.run.cluster import Client
from fastbvs.sampling.run.execute import Execution
from fastbvs.tables import Columns, Labels, Table, as_features, as_pandas, is_anndata


class PreparationOptions(TypedDict, total=False):
    """The fields of `fastbvs.data.Recipe`, but for `standardize`."""

    counts: bool
    log2: bool
    log_offset: float
    quantile: bool
    missing: Literal["error", "drop", "impute"]
    min_level: float
    min_fraction: float
    min_sd: float
    most_variable: int


def discover(
    X: Table,
    y: Outcome | Labels | str,
    groups: Columns | str | None = None,
    signature_size: int | None = None,
    validate: bool = True,
    seed: int | None = None,
    out: str | Path | None = None,
    workers: int | None = None,
    progress: bool = True,
    *,
    covariates: Columns | str | None = None,
    positive: Hashable | None = None,
    annotation: pd.Series | Mapping[str, str] | str | Path | None = None,
    gene_sets: GeneSets | None = None,
    compare: GeneLists = (),
    layer: str | None = None,
    standardize: bool | Literal["within-group"] | None = None,
    folds: int | Literal["study"] | None = None,
    model: Model | None = None,
    sampler: Adaptive | None = None,
    client: Client | None = None,
    force: bool = False,
    **preparation: Unpack[PreparationOptions],
) -> Discovery:
    """Find the genes and pathways that go with an outcome, make a short signature, and validate it.

    X: raw or logged values, samples in rows: a table of pandas, polars or Arrow, an AnnData, or an array.
    y: two classes, or a `Survival`, `Continuous` or `Ordered`. `positive` names the class that counts as 1.
    groups: each sample's study or batch, or a table with a column for each grouping.
    covariates: columns that are always in the model, such as age. These, `groups` and `y` may also be given
        as the names of columns, of an AnnData's `obs` or else of X.
    signature_size: the signature's number of features. None leaves it to `fit_signature`.
    validate, folds: whether to predict held-out samples, and how; by default each study is left out in turn.
    seed: the same seed gives the same result, with any workers. None picks one, which the trace records.
    out: a folder for the results and the report. The same call goes on after an interruption. A folder of
        other data or settings is refused, unless `force` starts again. None keeps all in memory.
    workers: threads; by default one for each core. `client` runs the chains and folds on a Dask cluster.
    annotation: each feature's gene, or a file that lists them.
    gene_sets: a GMT file, or a mapping from names to genes. They are tested as pathways.
    compare: published gene lists to judge beside the signature: files, or a mapping from each list's name to
        its genes or their weights.
    layer: of an AnnData, in place of its X.
    standardize: whether to standardise each feature within each study. None does it where it is safe.
    model: by default `Model.recommended()`.
    sampler: of the main run, for another precision than that of `Adaptive()`.
    preparation: the other fields of `fastbvs.data.Recipe`, such as `counts=True` or `log2=True`.
    """
    if unknown := preparation.keys() - PreparationOptions.__optional_keys__:
        raise TypeError(f"discover() got the unexpected keyword arguments {listing(sorted(unknown))}")
    within = "within-group" if standardize is True else standardize or None
    recipe = Recipe(**preparation, standardize=within)
    allowed = standardize is None or bool(standardize)
    settings = Settings(allowed, folds, signature_size, sampler or Adaptive(), seed, validate, model)
    if out is not None:
        check_folder(Path(out), [annotation] if isinstance(annotation, str | Path) else [])
    given = {"y": y, "groups": groups, "covariates": covariates}
    return carry_out(
        Source(lambda: _dataset(X, layer, given, positive, recipe), kind_of(y)),
        settings,
        Knowledge(
            _genes(annotation),
            None if gene_sets is None else read_gene_sets(gene_sets),
            read_gene_lists(compare),
        ),
        Execution(out, force, workers, client, progress),
    )


def _dataset(
    X: Any, layer: str | None, given: dict[str, Any], positive: Hashable | None, recipe: Recipe
) -> Dataset:
    """`given` has the other tables by their arguments' names. Those that name columns are looked up."""
    if isinstance(X, str | Path):
        raise InputError(
            "X is a path. Give a table, or call `fastbvs.discovery.discover`, which reads files."
        )
    table = as_matrix(as_features(X, layer))
    if not isinstance(table, pd.DataFrame):
        table = pd.DataFrame(table.toarray() if sparse.issparse(table) else table, *axis_labels(table))
    sheet, tables = X.obs if is_anndata(X) else table, {}
    for role, value in given.items():
        names = [value] if isinstance(value, str) else value
        if not (isinstance(names, list) and len(names) < len(table) and set(map(type, names)) == {str}):
            tables[role] = as_pandas(value)
        elif absent := [name for name in names if name not in sheet]:
            raise InputError(
                f"{role} names {listing(absent, 3)}, which {'X.obs' if is_anndata(X) else 'X'} lacks. Name "
                f"its columns ({listing(sheet.columns)}), or give a value for each of {len(table)} samples."
            )
        else:
            tables[role] = sheet[names[0]] if role == "y" and len(names) == 1 else sheet[names]
            table = table if is_anndata(X) else table.drop(columns=names, errors="ignore")
    return raw_dataset(
        table, **tables, positive=positive, recipe=recipe, sheet=X.obs if is_anndata(X) else None
    )


def _genes(annotation: pd.Series | Mapping[str, str] | str | Path | None) -> pd.Series | None:
    if annotation is None:
        return None
    if isinstance(annotation, str | Path):
        return read_annotation(annotation)
    if not isinstance(annotation, pd.Series | Mapping):
        raise InputError("annotation must map features to their genes: give a Series, a dict or a file.")
    genes = pd.Series(annotation, dtype=object).dropna().map(str).rename(index=str).rename("gene")
    return genes[~genes.index.duplicated()]
