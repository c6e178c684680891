"""The long parts of a signature's file. An array is one string of numbers, to keep the file small."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from fastbvs.outcomes import Binary, Outcome
from fastbvs.prediction.model_files import Document, decode_preparation, numbers, typed
from fastbvs.prediction.signature.ranks import Profile
from fastbvs.prediction.signature.reserve import Reserve
from fastbvs.prediction.signature.submodel import Submodel
from fastbvs.trace.population import Population

_RESERVE_VECTORS = ("with_target", "penalties", "balance", "shifts")


def _text(values: np.ndarray) -> str:
    return " ".join(map(str, (values.astype(int) if values.dtype == bool else values).ravel().tolist()))


def vector(stored: Any, length: int) -> np.ndarray:
    values = np.array(stored.split() if isinstance(stored, str) else typed(stored, list), dtype=float)
    if values.shape != (length,) or not np.isfinite(values).all():
        raise ValueError(f"a list does not hold {length} finite numbers")
    return values


def number(stored: Document, name: str) -> float:
    return float(numbers({name: stored[name]}, "value").iloc[0])


def positions(stored: Iterable[float], width: int) -> np.ndarray:
    columns = np.array([int(at) for at in stored], dtype=int)
    if len(np.unique(columns[(columns >= 0) & (columns < width)])) < len(columns):
        raise ValueError("the features do not lie among the columns")
    return columns


def _names(stored: Any) -> list[str]:
    names = [typed(name, str) for name in typed(stored, list)]
    if len(set(names)) < len(names):
        raise ValueError("a name is repeated")
    return names


def encode_population(population: Population) -> Document:
    return {
        "prevalence": population.prevalence,
        "study_prevalences": _text(population.study_prevalences),
        "covariate_limits": _text(population.limits),
    }


def decode_population(stored: Document, outcome: Outcome, studies: int, covariates: int) -> Population:
    limits = vector(stored["covariate_limits"], 2 * covariates).reshape(2, covariates)
    if not isinstance(outcome, Binary):
        return Population(None, np.zeros(0), limits)
    overall, shares = number(stored, "prevalence"), vector(stored["study_prevalences"], studies)
    if not all(0 < share < 1 for share in (overall, *shares)):
        raise ValueError("a prevalence is not between 0 and 1")
    return Population(overall, shares, limits)


def encode_reserve(reserve: Reserve) -> Document:
    return {
        "features": reserve.features,
        **{name: _text(getattr(reserve, name)) for name in ("columns", *_RESERVE_VECTORS, "levels", "tied")},
        **{
            name: _text(array)
            for name in ("extent", "contrasts")
            if (array := getattr(reserve, name)) is not None
        },
        "lower_covariance": _text(reserve.covariance[np.tril_indices(len(reserve.features))]),
        "preparation": reserve.preparation and reserve.preparation.to_dict(),
    }


def decode_reserve(stored: Document, own: list[str], terms: Submodel, width: int) -> Reserve:
    features, others = _names(stored["features"]), 1 + len(terms.covariate_effects) + len(terms.group_effects)
    count = len(features)
    lower = vector(stored["lower_covariance"], count * (count + 1) // 2)
    covariance, columns = np.zeros((count, count)), positions(vector(stored["columns"], count), width)
    covariance[np.tril_indices(count)] = covariance.T[np.tril_indices(count)] = lower
    vectors = {name: vector(stored[name], count) for name in _RESERVE_VECTORS}
    if features[: len(own)] != own or columns[: len(own)].tolist() != terms.columns.tolist():
        raise ValueError("the stand-ins do not begin with the signature's own features")
    if (np.diag(covariance) < 0).any() or (vectors["penalties"] <= 0).any():
        raise ValueError("the stand-ins have a negative variance")
    return Reserve(
        features=features,
        columns=columns,
        covariance=covariance,
        **vectors,
        levels=vector(stored["levels"], others * count).reshape(others, count),
        tied=vector(stored["tied"], count) > 0,
        preparation=decode_preparation(stored["preparation"], features),
        extent=vector(stored["extent"], 2 * count).reshape(2, count) if "extent" in stored else None,
        contrasts=vector(stored["contrasts"], count) if "contrasts" in stored else None,
    )


def encode_profile(profile: Profile) -> Document:
    return {
        **{name: _text(getattr(profile, name)) for name in ("columns", "means", "sds", "tied")},
        "least_resemblance": profile.least_resemblance,
        "probes": profile.probes,
        "genes": profile.genes,
    }


def decode_profile(stored: Document, reserve: Reserve, width: int) -> Profile:
    genes = _names(stored["genes"])
    columns = positions(vector(stored["columns"], len(genes)), width)
    names = dict(zip(columns.tolist(), genes, strict=True))
    if (np.diff(columns) < 0).any() or [names.get(at) for at in reserve.columns.tolist()] != reserve.features:
        raise ValueError("the ranked genes do not hold the signature's")
    return Profile(
        genes=genes,
        columns=columns,
        means=vector(stored["means"], len(genes)),
        sds=vector(stored["sds"], len(genes)),
        tied=vector(stored["tied"], len(genes)) > 0,
        least_resemblance=number(stored, "least_resemblance"),
        probes=[
            {
                typed(gene, str): _names(probe) if isinstance(probe, list) else typed(probe, str)
                for gene, probe in each.items()
            }
            for each in typed(stored["probes"], list)
        ],
    )
