"""What `discover` decides for the user, each choice with its reason in words."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

from fastbvs.data import Dataset, Recipe
from fastbvs.data.dataset import prepare_dataset
from fastbvs.data.preprocessing.groups import members
from fastbvs.data.samples.repeats import Repeats, find_repeats
from fastbvs.discovery.folder import data_digest
from fastbvs.errors import InputError, note, warn
from fastbvs.model.covariates import CovariateCoding
from fastbvs.model.encoding import decode, encode
from fastbvs.model.priors import Model
from fastbvs.model.samplers import Adaptive
from fastbvs.outcomes import Outcome
from fastbvs.prediction.signature.fit import refuse_people
from fastbvs.prediction.validation import Scheme
from fastbvs.prediction.validation.folds import Folds, outcome_of, plan_folds
from fastbvs.sampling.plan import Plan

TINY_GROUP = 10  # samples; the mean of fewer is off by a third of a standard deviation or more
LEAST_CLASS = 5  # samples of each class to learn from
MOST_LEFT_OUT = 10  # groups that are left out one by one; each costs a short run
# Keys of a folder's record. One of 0.2.0 has no ONE_SAMPLE.
MODEL, ONE_SAMPLE, MOST_FOLDS = "the recommended model", "a signature for one sample", "the limit on folds"
DECIDED = "standardising was left to discover"


@dataclass(frozen=True)
class Settings:
    """What shapes the results of `discover`, beside the data.

    standardize: False forbids standardising within groups. Otherwise it is done where it is safe.
    folds: as in `Scheme`. None leaves out whole groups where the others can be learned from.
    signature_size: as in `fit_signature`.
    sampler: of the main run.
    seed: None picks one, or keeps that of the folder.
    validate: False leaves out the validation.
    """

    standardize: bool = True
    folds: int | str | None = None
    signature_size: int | None = None
    sampler: Adaptive = field(default_factory=Adaptive)
    seed: int | None = None
    validate: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.sampler, Adaptive):
            raise InputError(f"sampler is {self.sampler!r}; the recommended model needs an Adaptive().")
        if self.folds is not None and not self.validate:
            raise InputError("--folds has no effect without the validation. Leave out one of the two.")
        Plan(seed=self.seed), Scheme(self.folds, signature_size=self.signature_size)  # these check the rest


@dataclass(eq=False)
class Job:
    """All that was decided.

    folds: of the validation, if there is one. The seed may yet deal their samples otherwise.
    made_from: what a folder records, under the names by which the user knows it.
    """

    dataset: Dataset
    plan: Plan
    scheme: Scheme
    repeats: Repeats
    folds: Folds | None
    on_scales: str
    made_from: dict[str, Any]


def decide(raw: Dataset, recipe: Recipe, settings: Settings, recorded: dict[str, Any] | None) -> Job:
    """`recorded` is the `made_from` of the folder, if there is one. It is empty if the folder is new.

    A folder keeps the choices of the version that began it.
    """
    refuse_people(CovariateCoding.learn(raw.covariates, raw.raw.index).levels, len(raw.raw))
    given, (recipe, on_scales) = recipe, choose_recipe(raw, recipe, settings.standardize)
    if recorded and recorded.get(DECIDED, True) and not recorded["--standardize"] and recipe != given:
        recipe, on_scales = (
            given,
            "The features are not standardised within groups, as when the folder began.",
        )
    note(on_scales)
    model = recorded[MODEL] if recorded else encode(Model.recommended())
    dataset = prepare_dataset(raw, recipe, decode(model).robust)
    if (settings.signature_size or 0) > dataset.X.shape[1]:
        raise InputError(f"--signature-size is more than the {dataset.X.shape[1]} features. Give less.")
    if repeats := find_repeats(raw.raw, raw.groups, raw.files):
        warn(repeats.warning())
    scheme = _scheme(dataset, settings, recorded)
    folds = plan_folds(dataset, scheme, 0, repeats) if settings.validate else None

    options = asdict(dataset.recipe) | vars(settings.sampler) | {"signature_size": scheme.signature_size}
    made_from = {f"--{name.replace('_', '-')}": value for name, value in options.items()}
    made_from |= {MODEL: model, ONE_SAMPLE: scheme.one_sample}
    if not recorded:
        made_from[DECIDED] = settings.standardize
    if folds is not None:
        count = len(folds.held_out)
        dealt = folds.by_study and count < len(members(raw.groups, len(raw.raw)))
        made_from |= {"--folds": "study" if folds.by_study else count, MOST_FOLDS: count if dealt else None}
    if recorded is not None:
        made_from["data"] = data_digest(raw, recorded.get("data"))
    plan = Plan(decode(model), settings.sampler, seed=settings.seed)
    return Job(dataset, plan, scheme, repeats, folds, on_scales, made_from)


def _scheme(dataset: Dataset, settings: Settings, recorded: dict[str, Any] | None) -> Scheme:
    methods = ["average", "signature"] + ["covariates"] * (dataset.covariates is not None)
    scheme = Scheme(settings.folds, methods=methods, signature_size=settings.signature_size)
    if not recorded or recorded.get(ONE_SAMPLE):
        return replace(scheme, most_left_out=MOST_LEFT_OUT, least_class=LEAST_CLASS)
    if settings.folds is None:
        scheme = replace(scheme, folds=recorded["--folds"], most_folds=recorded[MOST_FOLDS])
    return replace(scheme, one_sample=False, keep_together=False)


def choose_recipe(raw: Dataset, recipe: Recipe, standardize: bool) -> tuple[Recipe, str]:
    """Add standardising within groups where it is safe. Without `standardize` it is never added.

    A few small groups, or some with one class, do not stand in its way: the group's effect takes up the error
    in its centre.
    """
    groups = members(raw.groups, len(raw.raw))
    if not standardize and recipe.standardize:
        raise InputError("--standardize and --no-standardize contradict each other. Give one of them.")
    if raw.preparation.fingerprint:
        return recipe, "The table was prepared already, and is used as it is."
    if recipe.standardize or not standardize:
        return (
            recipe,
            f"The features are {'' if standardize else 'not '}standardised within groups, as asked.",
        )
    if raw.groups is None or len(groups) < 2:
        return recipe, "The features are not standardised within groups, as the samples are of one group."
    name, outcome = raw.groups.columns[0], outcome_of(raw)
    usable = sum(len(rows) for rows in groups.values() if _can_standardise(outcome.take(rows)))
    if usable and 2 * sum(len(rows) for rows in groups.values() if len(rows) < TINY_GROUP) <= len(outcome):
        return replace(recipe, standardize="within-group"), (
            f"The features are standardised within each {name!r}, which removes differences of platform and "
            "scale."
        )
    cause = (
        f"most samples are in groups of fewer than {TINY_GROUP}, too few for a centre and scale"
        if usable or max(map(len, groups.values())) < TINY_GROUP
        else "no large group has more than one class, and centring would erase the signal"
    )
    return recipe, f"The features are not standardised within each {name!r}: {cause}."


def _can_standardise(outcome: Outcome) -> bool:
    """Whether a study with these outcomes still tells them apart once it is centred."""
    return len(outcome) >= TINY_GROUP and outcome.informative() > 0
