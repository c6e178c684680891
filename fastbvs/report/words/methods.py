"""The report's account of the model and the run, in sentences fit for a paper's methods section."""

from dataclasses import fields, replace

from fastbvs.analysis.association.comparisons import study_grouping
from fastbvs.analysis.association.markers import FDR as MARKER_FDR
from fastbvs.analysis.association.markers import associations
from fastbvs.analysis.association.pathways import LEAST_GENES
from fastbvs.analysis.association.score_test import ENOUGH_FOR_RANKS
from fastbvs.analysis.findings import COVERAGE
from fastbvs.data import Recipe
from fastbvs.model.components import DEFAULT_RANK
from fastbvs.model.design import complete_model
from fastbvs.model.encoding import spell
from fastbvs.model.priors import Bernoulli, BetaBinomial, Model
from fastbvs.phrases import counted
from fastbvs.prediction.signature import Signature
from fastbvs.prediction.validation.result import Validation
from fastbvs.report.words.kinds import wording
from fastbvs.report.words.validation import for_methods
from fastbvs.trace.selection import FDR
from fastbvs.trace.trace import Trace


def method_paragraphs(
    trace: Trace, signature: Signature | None = None, validation: Validation | None = None, gene_sets: int = 0
) -> list[str]:
    """On the model, on the markers and the `gene_sets` that were tested, on prediction, and on the
    software."""
    versions = ", ".join(f"{name} {version}" for name, version in trace.settings.versions.items())
    paragraphs = (
        [*_preparation(trace), *_model(trace), *_sampling(trace)],
        _markers(trace) if trace.n_draws else [],
        _pathways(gene_sets) if gene_sets else [],
        _prediction(signature, validation),
        [f"Software: {versions}."],
    )
    return [" ".join(sentences) for sentences in paragraphs if sentences]


def _preparation(trace: Trace) -> list[str]:
    if trace.preparation is None or trace.preparation.recipe.changes_nothing:
        return []
    recipe = trace.preparation.recipe
    changed = {
        item.name.replace("_", "-"): getattr(recipe, item.name)
        for item in fields(Recipe)
        if getattr(recipe, item.name) != item.default
    }
    steps = [name if value is True else f"{name} {value}" for name, value in changed.items()]
    return [f"The values were prepared with these settings: {', '.join(steps)}."]


def _model(trace: Trace) -> list[str]:
    model, design = trace.settings.model, trace.design
    kind = wording(design.outcome).model.format(
        "mixed model" if design.groupings or design.background else "model"
    )
    sentences = [
        f"The data were analysed by Bayesian variable selection in {kind}, "
        f"{'with an intercept' if model.intercept else 'with no intercept and uncentred features'}."
    ]
    if _is_recommended(trace):
        sentences.append("The priors were those of the recommended model of fastbvs.")
    if isinstance(model.size, Bernoulli | BetaBinomial):
        uncapped = spell(replace(model.size, max_size=None))
        sentences.append(f"The number of features had the prior {uncapped}, capped at {model.capacity}.")
    else:
        prior = "all subsets being equally likely" if model.weights is None else "with given prior weights"
        sentences.append(f"Each model held {counted(model.capacity, 'feature')}, {prior}.")
    scale = f"c {'=' if isinstance(model.c, float) else '~'} {spell(model.c)}"
    ridge = f" and a ridge of {model.ridge:g}" if model.ridge else ""
    sentences.append(f"The coefficients had a g-prior with {scale}{ridge}.")
    if design.coding.levels:
        sentences.append(f"These covariates were always in: {', '.join(design.coding.levels)}.")
    if design.groupings:
        terms = " and ".join(
            f"{item.name} ({counted(len(item.levels), 'level')})" for item in design.groupings
        )
        sentences.append(f"The random effects of {terms} had the variance prior {spell(model.variance)}.")
    if model.background is not None and design.background is not None:
        shifts = ", less their groups' shifts," if design.background.offsets.any() else ""
        sentences.append(
            "A background effect g ~ N(0, hK) carried the small contributions of all features, as in BSLMM "
            "(Zhou, Carbonetto and Stephens 2013), and the noise had the variance 1 − h. K was made from the "
            f"features{shifts} at unit variance, cut to {counted(design.rank, 'principal component')} and "
            f"scaled to a mean diagonal of 1. √(h / (1 − h)) had the prior {spell(model.background.prior)}."
        )
    if design.learned is not None:
        sentences.append(
            "The outcome was first replaced by the normal scores of its ranks, or for survival of its "
            "Kaplan–Meier curve, so that the model assumed no scale for it."
        )
    if model.robust:
        sentences.append("Lone outlying values were winsorised, and copies of a sample counted once.")
    if design.outcome.measured:
        sentences.append(
            "The priors were in units of σ, the standard deviation that the selected features, the "
            "covariates and the groups left unexplained, which was estimated."
        )
    return sentences


def _markers(trace: Trace) -> list[str]:
    design, grouping = trace.design, study_grouping(trace.design)
    test = f"the score test of {wording(design.outcome).marker_model} on the normal scores of its ranks"
    if grouping:
        test += f", stratified by {grouping}"
    if design.coding.levels:
        test += f" and adjusted for {', '.join(design.coding.levels)}"
    sentences = [f"Each feature was also tested on its own, by {test}."]
    found = associations(trace)
    if found.sums.freedom.sum(axis=0).max() < ENOUGH_FOR_RANKS:
        sentences.append(
            "As the samples were few, the moderated t of the values (Smyth 2004) was used as far as the "
            "ranks agreed with it."
        )
    if design.unshared is not None:
        sentences.append("A feature was tested in the studies that had measured it.")
    if len(found.rows.outcome) < len(design.samples):
        sentences.append("Copies, and the samples of one patient that shared an outcome, were averaged.")
    return [
        *sentences,
        "The p-values came from the first four cumulants of the score under permutation.",
        f"Markers were the features that passed a false discovery rate of {MARKER_FDR:.0%} (Benjamini and "
        "Hochberg 1995).",
        f"Their effect was {wording(design.outcome).effect_meaning}, estimated on the values.",
    ]


def _pathways(count: int) -> list[str]:
    return [
        f"Each of {counted(count, 'gene set')} with at least {LEAST_GENES} measured genes got a score in "
        "each sample: the mean of its standardised genes, less that of all genes. The scores were tested as "
        "the features were."
    ]


def _is_recommended(trace: Trace) -> bool:
    """Whether the model is the recommended one, with its defaults filled in for these data."""
    design = trace.design
    spanned = min(len(design.y) - len(design.levels) - 1, len(design.scaling.active))
    default_rank = min(spanned, DEFAULT_RANK) <= design.rank <= DEFAULT_RANK
    return default_rank and trace.settings.model == complete_model(Model.recommended(), design)


def _sampling(trace: Trace) -> list[str]:
    settings, sampler = trace.settings, trace.settings.sampler
    sentences = [
        f"The posterior was sampled by {sampler.describe()} from the seed {settings.seed}, in "
        f"{counted(trace.n_chains, 'chain')} of {counted(trace.n_draws, 'draw')} after {settings.burn_in} "
        "iterations of burn-in."
    ]
    if settings.model.variable_size:
        sentences.append(
            "Single features and groups of correlated ones were selected from the joint draws at a Bayesian "
            f"false discovery rate of {FDR:.0%}, by linear programming (after Spector and Janson). The "
            f"{COVERAGE:.0%} credible sets followed Wang et al. (2020)."
        )
    return sentences


def _prediction(signature: Signature | None, validation: Validation | None) -> list[str]:
    sentences = []
    if signature is not None:
        sentences.append(
            f"The posterior was projected on {counted(signature.size, 'feature')} by a penalised forward "
            "search (after Piironen, Paasiniemi and Vehtari 2020)."
        )
        if signature.one_sample:
            sentences.append(
                "This signature used the normal scores of the features' ranks within each sample, so that it "
                "scores one sample by itself, and the search penalised features that shift between studies."
            )
        if signature.curve is not None and signature.curve.suggested == signature.size:
            sentences.append(
                "That size was chosen by its divergence from the model average on held-out samples, in "
                f"{signature.curve.folds} stratified folds."
            )
    if validation is not None:
        sentences.append(for_methods(validation))
    return sentences
