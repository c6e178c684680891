"""A signature is made to be shared, so it holds nothing about one person: no name, value or effect."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from fastbvs.data import Preparation
from fastbvs.data.preprocessing.counts import with_typical_reference
from fastbvs.data.preprocessing.groups import EVERYONE
from fastbvs.data.preprocessing.scale import rounded_outwards
from fastbvs.data.samples.units import personal_covariates
from fastbvs.errors import InputError
from fastbvs.model.design import Design
from fastbvs.prediction.signature.reserve import Reserve
from fastbvs.prediction.signature.signature import Signature
from fastbvs.prediction.signature.submodel import Submodel
from fastbvs.trace.population import named_levels
from fastbvs.trace.trace import Trace


def refuse_people(covariates: Mapping[str, Sequence[str] | None], samples: int) -> None:
    """`covariates` are as in `CovariateCoding.levels`. A formula cannot do without their levels."""
    if personal := personal_covariates(covariates, samples):
        raise InputError(
            f"The levels of the covariate {personal[0]!r} may be people, whom a signature would have to "
            "name. Give it as a grouping, with `groups=`."
        )


def without_people(signature: Signature, trace: Trace) -> Signature:
    """The groups that it does not name are predicted as new ones."""
    design, named = trace.design, named_levels(trace.design)
    groupings = [
        replace(grouping, levels=list(compress(grouping.levels, named[start:])))
        for grouping, start in zip(design.groupings, design.bounds, strict=False)
    ]
    studies = groupings[0].levels if groupings else []
    whole = trace.preparation and _pooled(trace.preparation, trace, studies)

    def prepared(preparation: Preparation | None) -> Preparation | None:
        if preparation is None or whole is None:
            return None
        pooled = whole.restrict(preparation.features)
        if preparation.recipe == pooled.recipe:
            return pooled
        return pooled.for_one_sample()

    def of_reserve(reserve: Reserve) -> Reserve:
        others = np.ones(len(reserve.levels) - len(named), bool)
        levels = reserve.levels[np.r_[others, named]]
        return replace(reserve, levels=levels, preparation=prepared(reserve.preparation))

    alone, population = signature.alone, signature.population
    if alone is not None:
        alone = replace(alone, terms=_of_terms(alone.terms, design, named), reserve=of_reserve(alone.reserve))
    if population is not None:
        shares = population.study_prevalences
        population = replace(population, study_prevalences=shares[named[: len(shares)]])
    return replace(
        signature,
        groupings=groupings,
        terms=_of_terms(signature.terms, design, named),
        reserve=signature.reserve and of_reserve(signature.reserve),
        preparation=prepared(signature.preparation),
        population=population,
        alone=alone,
    )


def _of_terms(terms: Submodel, design: Design, named: np.ndarray) -> Submodel:
    """A random design that is withheld becomes noise, as large as it was in a typical sample."""
    sds = terms.group_sds.copy()
    for index, grouping in enumerate(design.groupings):
        start, stop = design.bounds[index : index + 2]
        if grouping.direct and not named[start]:
            sds[index] *= np.sqrt(design.z[:, start:stop].power(2).sum() / len(design.samples))
    return replace(terms, group_effects=terms.group_effects[named], group_sds=sds)


def _pooled(preparation: Preparation, trace: Trace, studies: list[str]) -> Preparation:
    """Of the features that vary, with a mean in place of each number that was one sample's: a median, an
    extreme, or the reference of TMM."""
    design = trace.design
    preparation = preparation.restrict(design.features[design.scaling.active])
    if preparation.recipe.standardize:
        means = preparation.profiles[EVERYONE]["centre"]
    else:
        means = design.scaling.centre if trace.settings.model.intercept else trace.centred_values()[1]
    profiles = {
        label: profile | {"median": profile.get("centre", means)} if "median" in profile else profile
        for label, profile in preparation.profiles.items()
        if label == EVERYONE or label in studies
    }
    return replace(
        preparation,
        profiles=profiles,
        withheld=len(profiles) < len(preparation.profiles),
        extent=None if preparation.extent is None else rounded_outwards(preparation.extent),
        library=preparation.library
        and with_typical_reference(preparation.library, preparation.features, means),
    )
