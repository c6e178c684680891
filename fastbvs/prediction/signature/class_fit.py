"""The one signature of several classes, from the training samples."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import chdtri

from fastbvs.data import Dataset
from fastbvs.data.preprocessing.groups import members
from fastbvs.data.preprocessing.scale import extent_of, rounded_outwards
from fastbvs.data.samples.resampling import deal_stratified
from fastbvs.data.samples.units import counted_once, independent_units, is_patient_like
from fastbvs.errors import InputError, collected_warnings
from fastbvs.lone_values import LoneValues, study_numbers
from fastbvs.prediction.signature.class_signature import ClassSignature, Genes
from fastbvs.prediction.signature.discriminant import Discriminant, class_and_study_means, fit_discriminant
from fastbvs.prediction.signature.fit import USUAL_SIZE
from fastbvs.prediction.signature.one_sample import MANY_FEATURES, are_genotypes, fill_gaps
from fastbvs.prediction.signature.ranks import choose_references, learn_profile, normal_scores
from fastbvs.prediction.signature.submodel import as_stored
from fastbvs.trace.missing_values import often_tied

_FOLDS = 5
# A sample is like no class if it is this unlikely, and much farther off than this share of held-out ones.
_SELDOM, _HELD_OUT = 1e-4, 0.95


def fit_classes(dataset: Dataset, size: int | None, copies: np.ndarray) -> ClassSignature:
    """Without a `size` it takes genes until the classes are apart, up to ten for each. `copies` are as in
    `Repeats.units`."""
    dataset = dataset.take(taken := counted_once(copies, dataset.require_outcome(), dataset.groups))
    outcome = dataset.require_outcome()
    groups = dataset.groups
    recipe = replace(dataset.recipe, standardize=None)
    with collected_warnings():  # the run's preparation says the same
        kept = dataset.raw.columns if recipe.changes_nothing else recipe.fit(dataset.raw, groups).features
    columns = np.sort(dataset.raw.columns.get_indexer(kept))
    raw = (
        dataset.raw.to_numpy() if len(columns) == dataset.raw.shape[1] else dataset.raw.to_numpy()[:, columns]
    )
    extent = extent_of(raw)
    if not (varies := extent[1] > extent[0]).all():
        columns, raw, extent = columns[varies], raw[:, varies], extent[:, varies]
    if size is not None and not 0 < size <= len(columns):
        raise InputError(f"`signature_size=` is {size}. Give 1 to {len(columns)}, the features that vary.")
    of_labs = groups is not None and not is_patient_like(groups.iloc[:, 0], outcome.codes())
    by_study, studies = members(groups if of_labs else None, len(raw)), np.zeros(len(raw), np.intp)
    for number, rows in enumerate(by_study.values()):
        studies[rows] = number

    names = dataset.raw.columns[columns].tolist()
    ranked = len(columns) >= MANY_FEATURES and not are_genotypes(raw)
    if ranked:
        X = normal_scores(raw)
    else:
        X = np.log2(raw.clip(0) + recipe.log_offset) if recipe.log2 else raw.astype(float)
    fill_gaps(X, by_study)
    LoneValues(study_numbers(studies, len(X))).tame(X.T)
    profile = (
        learn_profile(names, columns, often_tied(raw, by_study), X, by_study, dataset.as_read.probes)
        if ranked
        else None
    )
    centre, unit = X.mean(axis=0), np.ones(len(columns), X.dtype) if ranked else X.std(axis=0).clip(1e-30)
    X -= centre
    X /= unit

    count = len(outcome.labels)
    sizes = (size, size) if size else (count, USUAL_SIZE * count)
    model, genes = fit_discriminant(X, outcome.values, studies, count, *sizes)
    folds = {name: np.flatnonzero(studies % _FOLDS == name) for name in range(min(len(by_study), _FOLDS))}
    if len(folds) < 2:
        units = independent_units(groups, np.unique(copies[taken], return_inverse=True)[1], outcome.codes())
        folds = dict(enumerate(deal_stratified(outcome.strata(), groups, _FOLDS, 0, units).values()))
    model, in_a_lab = _tempered(model, X, outcome.values, studies, list(folds.values()), sizes)

    scale = unit[genes].astype(float)
    model = replace(
        model,
        means=as_stored(model.means * scale + centre[genes]),
        covariance=as_stored(model.covariance * np.outer(scale, scale)),
        penalties=as_stored(model.penalties * np.outer(scale, scale)),
        shifts=as_stored(model.shifts * scale**2),
        shares=as_stored(model.shares),
    )
    strongest = X[:, genes[0]].astype(float)
    pool = Genes(
        names=[names[at] for at in genes],
        columns=columns[genes],
        tied=often_tied(raw[:, genes], by_study),
        extent=as_stored(rounded_outwards(extent_of(X[:, genes] * scale + centre[genes]))),
        raw_extent=as_stored(rounded_outwards(extent[:, genes])),
        references=choose_references(profile, X, strongest, columns[genes]) if profile else [],
        width=dataset.raw.shape[1],
        counts=recipe.counts,
        log_offset=recipe.log_offset if recipe.log2 else None,
        layer=dataset.as_read.layer,
    )
    return ClassSignature(outcome.labels, pool, profile, model, in_a_lab, len(by_study))


def _tempered(
    model: Discriminant,
    X: np.ndarray,
    classes: np.ndarray,
    studies: np.ndarray,
    folds: list[np.ndarray],
    sizes: tuple[int, int],
) -> tuple[Discriminant, float]:
    """With the sharpness and the reach that suit held-out samples, for which the genes are chosen anew. Also
    gives the sharpness for a lab whose levels are known."""
    count, unseen, known, remote, scored = len(model.shares), [], [], [], []
    for rows in folds:
        others = np.delete(np.arange(len(X)), rows)
        rows = rows[np.isin(classes[rows], classes[others])]
        if len(rows) and np.ptp(classes[others]):
            part, genes = fit_discriminant(X[others], classes[others], studies[others], count, *sizes)
            x, own = X[np.ix_(rows, genes)], np.arange(part.size)
            if not np.ptp(studies[others]):  # it cannot have learned how far studies shift, as the whole has
                part = replace(part, shifts=np.maximum(part.shifts, model.shifts.mean()))
            unseen.append(part.distances(x, own))
            remote.append(part.remoteness(x, unseen[-1]))
            labs = np.unique(studies[rows], return_inverse=True)[1]
            levels = class_and_study_means(x - part.means[classes[rows]], labs, 0 * labs, labs.max() + 1)[0]
            known.append(replace(part, shifts=0 * part.shifts).distances(x - levels[labs], own))
            scored.append(classes[rows])
    least = float(chdtri(count - 1, _SELDOM)), 2.0
    if not scored:
        return replace(model, reach=least), 1.0
    seen = np.concatenate(scored)

    def sharpness(distances: np.ndarray) -> float:
        def loss(log: float) -> float:
            found = replace(model, sharpness=np.exp(log)).probabilities(distances)
            return -np.log(found[np.arange(len(seen)), seen].clip(1e-300)).sum() + 2 * log**2

        return float(np.exp(minimize_scalar(loss, bounds=(-4, 1), method="bounded").x))

    scores, genes = (
        np.maximum(least, 1.5 * np.quantile(np.vstack(remote), _HELD_OUT, axis=0)).round(1).tolist()
    )
    tempered = replace(model, sharpness=sharpness(np.vstack(unseen)), reach=(scores, genes))
    return tempered, sharpness(np.vstack(known))
