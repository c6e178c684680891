"""A signature's file. The schemas check each value, and the functions what must agree between them.

Format 2 adds the kind of outcome, the population, the stand-ins and the one-sample model. Format 3 adds the
outcome's scale, the features' extents and contrasts, the reference genes and a lab, and drops all that was
about one person.
"""

import dataclasses
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from msgspec import Struct, to_builtins

from fastbvs.data.preprocessing.storage import Finite, convert
from fastbvs.errors import note
from fastbvs.model.groupings import Grouping
from fastbvs.outcomes import KINDS, Outcome, restore_outcome
from fastbvs.outcomes.forecast import IDENTITY
from fastbvs.prediction import model_files
from fastbvs.prediction.model_files import Classes, Covariate, Document, Named, Width, names
from fastbvs.prediction.signature.lab import Lab
from fastbvs.prediction.signature.one_sample import SingleSampleModel
from fastbvs.prediction.signature.ranks import Profile
from fastbvs.prediction.signature.size_curve import FIGURES, SizeCurve
from fastbvs.prediction.signature.submodel import Submodel, Substitutes, unlimited
from fastbvs.trace.population import Population

if TYPE_CHECKING:
    from fastbvs.prediction.signature.signature import Signature


class _Outcome(Struct, omit_defaults=True):
    kind: str
    labels: list[str] | None = None


class _Feature(Named):
    coefficient: Finite
    sd: Finite
    column: int


class _Effect(Named):
    effect: Finite


class _Grouping(Named):
    matrix: bool
    sd: Finite
    levels: list[_Effect]


class _Figures(Struct, kw_only=True, omit_defaults=True):
    size: int | None = None  # the model average has none
    divergence: Finite
    log_loss: Finite
    standard_error: Finite
    auc: Finite | None


class _Curve(Struct):
    folds: int
    p_value: float
    average: _Figures
    sizes: list[_Figures]


class _Population(Struct):
    prevalence: Finite | None
    study_prevalences: np.ndarray
    covariate_limits: np.ndarray


class _Substitutes(Struct, kw_only=True, omit_defaults=True):
    features: list[str]
    columns: np.ndarray
    with_target: np.ndarray
    penalties: np.ndarray
    balance: np.ndarray
    shifts: np.ndarray
    levels: np.ndarray
    tied: np.ndarray
    extent: np.ndarray | None = None
    contrasts: np.ndarray | None = None
    lower_covariance: np.ndarray
    preparation: Document | None


class _Terms(Struct):
    intercept: Finite
    features: list[_Feature]
    covariate_effects: list[_Effect]
    groupings: list[_Grouping]
    noise: Finite
    cutpoints: list[Finite]
    knots: tuple[list[Finite], list[Finite]]


class _SingleSample(_Terms, omit_defaults=True, rename={"substitutes": "reserve"}):
    studies: int
    substitutes: _Substitutes
    profile: Profile | None
    references: list[str] = []


class _Training(Struct):
    columns: Width
    fingerprint: str


class _File(_Terms, kw_only=True, omit_defaults=True, rename={"substitutes": "reserve"}):
    """Its own terms are those of the panel model."""

    outcome: _Outcome
    classes: Classes | None = None
    covariates: list[Covariate]
    size_curve: _Curve | None
    preparation: Document | None
    training: _Training
    population: _Population | None
    substitutes: _Substitutes | None
    one_sample: _SingleSample | None
    lab: Lab | None = None
    calls_hold: bool = True


def encode(signature: "Signature") -> _File:
    """What an old signature never held is left out again."""
    population, substitutes = signature.population, signature.substitutes
    has_cases = signature.outcome.cases() is not None
    stored = _File(
        **_encode_terms(signature.terms, signature),
        outcome=_Outcome(**signature.outcome_description),
        classes=Classes(*signature.labels) if has_cases else None,
        covariates=model_files.encode_coding(signature.coding),
        size_curve=_encode_curve(signature.curve) if signature.curve else None,
        preparation=signature.preparation.to_dict() if signature.preparation else None,
        training=_Training(signature.width, signature.fingerprint),
        population=None,
        substitutes=None if substitutes.is_empty else _encode_substitutes(substitutes),
        one_sample=None,
        lab=signature.lab,
        calls_hold=signature.calls_hold,
    )
    if population.prevalence is not None or not has_cases:
        stored.population = _Population(
            population.prevalence, population.study_prevalences, population.limits
        )
    if signature.single_sample:
        model = signature.single_sample
        stored.one_sample = _SingleSample(
            **_encode_terms(model.terms, signature),
            studies=model.studies,
            substitutes=_encode_substitutes(model.substitutes),
            profile=model.profile,
            references=model.references,
        )
    return stored


def _encode_terms(terms: Submodel, signature: "Signature") -> Document:
    features = zip(signature.features, terms.coefficients, terms.feature_sds, terms.columns, strict=True)
    covariates = zip(signature.coding.names, terms.covariate_effects, strict=True)
    effects = iter(terms.group_effects)
    return {
        "intercept": terms.intercept,
        "features": [_Feature(*feature) for feature in features],
        "covariate_effects": [_Effect(*covariate) for covariate in covariates],
        "groupings": [
            _Grouping(item.name, item.direct, sd, [_Effect(level, next(effects)) for level in item.levels])
            for item, sd in zip(signature.groupings, terms.group_sds, strict=True)
        ],
        "noise": terms.noise,
        "cutpoints": terms.cutpoints.tolist(),
        "knots": terms.knots.tolist(),
    }


def _encode_substitutes(substitutes: Substitutes) -> _Substitutes:
    fields = {field.name: getattr(substitutes, field.name) for field in dataclasses.fields(substitutes)}
    fields["lower_covariance"] = fields.pop("covariance")[np.tril_indices(len(substitutes.features))]
    fields["preparation"] = substitutes.preparation.to_dict() if substitutes.preparation else None
    if np.isinf(substitutes.extent).any():
        del fields["extent"]
    return _Substitutes(**fields)


def _encode_curve(curve: SizeCurve) -> _Curve:
    def figures(row: pd.Series, size: int | None = None) -> _Figures:
        auc = None if np.isnan(row["auc"]) else row["auc"]
        return _Figures(size=size, auc=auc, **row.drop("auc"))

    sizes = [figures(row, size) for size, row in curve.table.iterrows()]
    return _Curve(curve.folds, curve.p_value, figures(curve.average), sizes)


def decode(document: Document, path: Path) -> Document:
    """The fields of a `Signature`."""
    return _decode(_migrate(document, path))


def _migrate(document: Document, path: Path) -> Document:
    """A document of any format, in the newest."""
    version = document["format_version"]
    if version < 2:
        document |= {"outcome": {"kind": "binary"}, "noise": 1.0, "cutpoints": [0.0]}
        document |= {"population": None, "reserve": None, "one_sample": None}
    if version < 3:
        for terms in (document, document.get("one_sample")):
            if isinstance(terms, dict):
                terms.setdefault("knots", IDENTITY.tolist())
        note(
            f"{path} is of an earlier version, and holds data of single samples. Before you share it, make "
            "it anew from its run with `fastbvs signature`."
        )
    return document


def _decode(document: Document) -> Document:
    stored = convert(document, _File, dec_hook=model_files.unpack)
    features, width = names(stored.features, "features"), stored.training.columns
    outcome = _decode_outcome(stored)
    terms = _decode_terms(stored, width, outcome)
    coding = model_files.decode_coding(stored.covariates)
    if names(stored.covariate_effects, "covariate_effects") != coding.names:
        raise ValueError("the covariates' effects do not match the covariates")
    model_files.require_distinct([item.name for item in stored.groupings], "groupings")
    preparation = model_files.decode_preparation(stored.preparation, features)
    if stored.substitutes is None:
        substitutes = Substitutes.empty(features, terms, preparation)
    else:
        substitutes = _decode_substitutes(stored.substitutes, features, terms, width, "reserve")
    return {
        "features": features,
        "terms": terms,
        "substitutes": substitutes,
        "single_sample": _decode_single_sample(stored, outcome),
        "outcome_description": outcome.description(),
        "curve": _decode_curve(stored.size_curve) if stored.size_curve else None,
        "width": width,
        "groupings": [
            Grouping(item.name, names(item.levels, "levels"), item.matrix) for item in stored.groupings
        ],
        "coding": coding,
        "preparation": preparation,
        "fingerprint": stored.training.fingerprint,
        "population": _decode_population(stored, outcome),
        "lab": stored.lab and _checked_lab(stored.lab, substitutes, len(coding.names)),
        "calls_hold": stored.calls_hold,
    }


def _decode_outcome(stored: _File) -> Outcome:
    if stored.outcome.kind not in KINDS:
        raise ValueError(f"{stored.outcome.kind!r:.40} is no kind of outcome")
    description = {"labels": []} | to_builtins(stored.outcome)
    if stored.classes:
        description["labels"] = [stored.classes.negative, stored.classes.positive]
    outcome = restore_outcome(description)
    if outcome.cases() is not None and stored.classes is None:
        raise ValueError("`classes` is missing")
    return outcome


def _decode_terms(stored: _Terms, width: int, outcome: Outcome) -> Submodel:
    cutpoints = _shaped(np.array(stored.cutpoints), "cutpoints", max(len(outcome.labels) - 1, 0))
    if stored.noise <= 0 or (np.diff(cutpoints) < 0).any():
        raise ValueError("the noise is not positive, or the cutpoints do not rise")
    values, latent = stored.knots
    if not 2 <= len(values) == len(latent) or (np.diff(stored.knots) <= 0).any():
        raise ValueError("the knots do not rise in pairs")
    return Submodel(
        columns=_positions([item.column for item in stored.features], width, "features"),
        coefficients=np.array([item.coefficient for item in stored.features]),
        feature_sds=np.array([item.sd for item in stored.features]),
        intercept=stored.intercept,
        covariate_effects=np.array([item.effect for item in stored.covariate_effects]),
        group_effects=np.array([level.effect for item in stored.groupings for level in item.levels]),
        group_sds=np.array([item.sd for item in stored.groupings]),
        noise=stored.noise,
        cutpoints=cutpoints,
        knots=np.array(stored.knots),
    )


def _decode_substitutes(
    stored: _Substitutes, own: list[str], terms: Submodel, width: int, place: str
) -> Substitutes:
    count = len(stored.features)
    model_files.require_distinct(stored.features, f"{place}.features")

    def array(name: str, *shape: int) -> np.ndarray:
        return _shaped(getattr(stored, name), f"{place}.{name}", *shape)

    columns = _positions(array("columns", count).tolist(), width, place)
    if stored.features[: len(own)] != own or columns[: len(own)].tolist() != terms.columns.tolist():
        raise ValueError(f"the stand-ins in `{place}` do not begin with the signature's own features")
    lower = array("lower_covariance", count * (count + 1) // 2)
    covariance = np.zeros((count, count))
    covariance[np.tril_indices(count)] = covariance.T[np.tril_indices(count)] = lower
    if (np.diag(covariance) < 0).any() or (stored.penalties <= 0).any():
        raise ValueError(f"the stand-ins in `{place}` have a negative variance")
    return Substitutes(
        features=stored.features,
        columns=columns,
        covariance=covariance,
        with_target=array("with_target", count),
        penalties=array("penalties", count),
        balance=array("balance", count),
        shifts=array("shifts", count),
        levels=array("levels", terms.nuisance_count, count),
        tied=array("tied", count) > 0,
        preparation=model_files.decode_preparation(stored.preparation, stored.features),
        extent=unlimited(count) if stored.extent is None else array("extent", 2, count),
        contrasts=None if stored.contrasts is None else array("contrasts", count),
    )


def _decode_single_sample(panel: _File, outcome: Outcome) -> SingleSampleModel | None:
    stored, width = panel.one_sample, panel.training.columns
    if stored is None:
        return None
    if _outline(stored) != _outline(panel):
        raise ValueError("the two models have different terms")
    terms = _decode_terms(stored, width, outcome)
    own = names(stored.features, "features")
    substitutes = _decode_substitutes(stored.substitutes, own, terms, width, "one_sample.reserve")
    if panel.substitutes is None or panel.substitutes.features != substitutes.features:
        raise ValueError("the two models have different stand-ins")
    profile = (
        checked_profile(stored.profile, substitutes.features, substitutes.columns, width)
        if stored.profile
        else None
    )
    return SingleSampleModel(terms, substitutes, profile, stored.studies, stored.references)


def _outline(terms: _Terms) -> tuple[list, list, list]:
    """What the two models must have in common."""
    return (
        [item.name for item in terms.features],
        [item.name for item in terms.covariate_effects],
        [(item.name, len(item.levels)) for item in terms.groupings],
    )


def checked_profile(stored: Profile, features: list[str], places: np.ndarray, width: int) -> Profile:
    """It must hold the `features`, at these `places` among the columns."""
    model_files.require_distinct(stored.genes, "one_sample.profile.genes")
    for name in ("columns", "means", "sds", "tied"):
        _shaped(getattr(stored, name), f"one_sample.profile.{name}", len(stored.genes))
    columns = _positions(stored.columns.tolist(), width, "one_sample.profile")
    genes = dict(zip(columns.tolist(), stored.genes, strict=True))
    held = [genes.get(column) for column in places.tolist()]
    if (np.diff(columns) < 0).any() or held != features:
        raise ValueError("the ranked genes do not hold the signature's")
    return replace(stored, columns=columns, tied=stored.tied > 0)


def _decode_population(file: _File, outcome: Outcome) -> Population:
    stored, covariates = file.population, len(file.covariate_effects)
    if stored is None:
        return Population(None, np.zeros(0), unlimited(covariates))
    limits = _shaped(stored.covariate_limits, "population.covariate_limits", 2, covariates)
    if outcome.cases() is None:
        return Population(None, np.zeros(0), limits)
    studies = len(file.groupings[0].levels) if file.groupings and not file.groupings[0].matrix else 0
    shares = _shaped(stored.study_prevalences, "population.study_prevalences", studies)
    if stored.prevalence is None or not all(0 < share < 1 for share in (stored.prevalence, *shares)):
        raise ValueError("a prevalence is not between 0 and 1")
    return Population(stored.prevalence, shares, limits)


def _checked_lab(lab: Lab, substitutes: Substitutes, covariates: int) -> Lab:
    if not lab.models or (lab.prevalence is not None and not 0 < lab.prevalence < 1):
        raise ValueError("the lab has no model, or its prevalence is not between 0 and 1")
    for model in lab.models:
        sizes = dict.fromkeys(("centre", "scale", "weights"), len(model.features))
        for name, size in (sizes | {"covariate_effects": covariates, "doubt": 3}).items():
            _shaped(getattr(model, name), f"lab.models.{name}", size)
        if set(model.features) - set(substitutes.features) or min(model.noise, *model.scale) <= 0:
            raise ValueError("the lab has a gene that the signature lacks, or a scale that is not positive")
    return lab


def _decode_curve(stored: _Curve) -> SizeCurve:
    if not stored.sizes or [row.size for row in stored.sizes] != list(range(len(stored.sizes))):
        raise ValueError("the size curve does not count up from 0")
    rows = to_builtins([*stored.sizes, stored.average])
    table = pd.DataFrame(rows, columns=FIGURES, dtype=float).rename_axis("size")
    return SizeCurve(table[:-1], table.iloc[-1].rename("average"), stored.folds, stored.p_value)


def _shaped(values: np.ndarray, place: str, *shape: int) -> np.ndarray:
    if values.size != np.prod(shape):
        raise ValueError(f"`{place}` does not hold {np.prod(shape)} finite numbers")
    return values.reshape(shape)


def _positions(columns: list, width: int, place: str) -> np.ndarray:
    if len({int(column) for column in columns if 0 <= column < width}) < len(columns):
        raise ValueError(f"the features in `{place}` do not lie among the columns")
    return np.array(columns, dtype=int)
