"""`fit_signature`. A signature is made to be shared, so it holds no name, value or effect of one person."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from fastbvs.data import Preparation
from fastbvs.data.preprocessing.counts import with_typical_reference
from fastbvs.data.preprocessing.groups import EVERYONE
from fastbvs.data.preprocessing.scale import rounded_outwards
from fastbvs.data.samples.units import personal_covariates
from fastbvs.errors import InputError, warn
from fastbvs.model.checks import whole_number
from fastbvs.model.design import Design
from fastbvs.outcomes import require_prevalence
from fastbvs.phrases import counted
from fastbvs.prediction.signature.one_sample import fit_one_sample
from fastbvs.prediction.signature.projection import Projection, summarise
from fastbvs.prediction.signature.ranks import Ranks
from fastbvs.prediction.signature.signature import Signature
from fastbvs.prediction.signature.size_curve import size_curve
from fastbvs.prediction.signature.submodel import Submodel, Substitutes
from fastbvs.tables import Table
from fastbvs.trace.population import Population, named_levels
from fastbvs.trace.trace import Trace

MOST_FEATURES = 20  # that are tried where no size is given
USUAL_SIZE = 10


def fit_signature(
    trace: Trace,
    size: int | None = None,
    *,
    curve: bool = False,
    one_sample: bool = True,
    raw: Table | Ranks | None = None,
) -> Signature:
    """Project a run's posterior on `size` features, keeping its groupings and covariates.

    The signature scores each sample by itself from its raw profile, as that of `discover` does. Unless a size
    is given it has ten features for two classes, and otherwise as many as the signal needs, up to 100. `raw`
    holds the training samples' values as they were read; by default they are recovered from the trace.

    With `one_sample=False` it has only a panel's weights. For two classes and without a size, it then takes
    the smallest up to 20 that loses little on held-out samples, which needs five short runs. That is 0 where
    no feature helps. `curve` asks for those runs in any case.
    """
    by_curve = size is None and not one_sample and trace.outcome.cases() is not None
    most = MOST_FEATURES if by_curve else USUAL_SIZE
    if size is not None:
        most = whole_number("size", size, 0)
    if raw is not None and not one_sample:
        raise InputError(
            "`raw=` is only for a signature that scores one sample; leave out `one_sample=False`."
        )
    if curve:
        require_prevalence(trace.outcome, "The size curve")
    if trace.n_draws == 0:
        raise InputError("The run has no draws yet; finish it with `fastbvs resume`.")
    refuse_people(trace.design.coding.levels, len(trace.design.samples))
    if not trace.finished:
        warn("The run is not finished, so its signature may change. See `fastbvs resume`.")
    design, reference = trace.design, summarise(trace)
    if one_sample and most:
        single_sample = fit_one_sample(trace, reference, most if reference.two_classes else size, raw)
        chosen = np.searchsorted(design.scaling.active, single_sample.substitutes.columns)
        projection = Projection(trace, len(single_sample.terms.columns), reference, chosen)
    else:
        single_sample = None
        projection = Projection(trace, most, reference)
    found = projection.sizes[-1]
    if found < most and size is not None:
        raise InputError(
            f"size is {size}, but the run has only {counted(found, 'feature')} to choose from, once constant "
            "ones and copies are set aside. Give a smaller `size=`."
        )
    held_out = None
    if by_curve:
        held_out = size_curve(trace, found)
        found = min(found, held_out.suggested)
    elif curve:
        held_out = size_curve(trace, max(found, min(MOST_FEATURES, len(design.scaling.active))))
    terms = projection.submodel(found)
    features = trace.features[terms.columns].tolist()
    preparation = trace.preparation.restrict(features) if trace.preparation else None
    signature = Signature(
        features=features,
        terms=terms,
        substitutes=projection.substitutes(found) if found else Substitutes.empty([], terms, preparation),
        single_sample=single_sample,
        outcome_description=design.outcome.description(),
        curve=held_out,
        width=len(trace.features),
        groupings=design.groupings,
        coding=design.coding,
        preparation=preparation,
        fingerprint=trace.settings.fingerprint,
        population=Population.of(design),
    )
    return _without_people(signature, trace)


def refuse_people(covariates: Mapping[str, Sequence[str] | None], samples: int) -> None:
    """`covariates` are as in `CovariateCoding.levels`. A formula cannot do without their levels."""
    personal = personal_covariates(covariates, samples)
    if personal:
        raise InputError(
            f"The levels of the covariate {personal[0]!r} may be people, whom a signature would have to "
            "name. Give it as a grouping, with `groups=`."
        )


def _without_people(signature: Signature, trace: Trace) -> Signature:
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

    def of_substitutes(substitutes: Substitutes) -> Substitutes:
        others = np.ones(len(substitutes.levels) - len(named), bool)
        levels = substitutes.levels[np.r_[others, named]]
        return replace(substitutes, levels=levels, preparation=prepared(substitutes.preparation))

    single_sample = signature.single_sample
    if single_sample is not None:
        single_sample = replace(
            single_sample,
            terms=_of_terms(single_sample.terms, design, named),
            substitutes=of_substitutes(single_sample.substitutes),
        )
    shares = signature.population.study_prevalences
    return replace(
        signature,
        groupings=groupings,
        terms=_of_terms(signature.terms, design, named),
        substitutes=of_substitutes(signature.substitutes),
        preparation=prepared(signature.preparation),
        population=replace(signature.population, study_prevalences=shares[named[: len(shares)]]),
        single_sample=single_sample,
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
    preparation = preparation.restrict(design.varying)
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
