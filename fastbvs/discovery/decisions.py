"""What `discover` decides for the user, each choice with its reason in words."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

from fastbvs.data import Dataset, Recipe
from fastbvs.data.dataset import check_values
from fastbvs.data.preprocessing.groups import members
from fastbvs.data.samples.repeats import Repeats, find_repeats
from fastbvs.discovery.record import CHECKED, CHOSE_SCALES, FEWER_METHODS, RUNS, data_digest
from fastbvs.errors import CHECKS, InputError, is_checked, note, warn
from fastbvs.model.covariates import CovariateCoding
from fastbvs.model.encoding import decode, encode
from fastbvs.model.priors import Model
from fastbvs.model.samplers import Adaptive
from fastbvs.outcomes import Outcome
from fastbvs.prediction.signature.fit import USUAL_SIZE, refuse_people
from fastbvs.prediction.signature.ranks import Ranks
from fastbvs.prediction.validation import Scheme
from fastbvs.prediction.validation.cross_validation import check_held_out
from fastbvs.prediction.validation.folds import Folds, plan_folds
from fastbvs.sampling.plan import Plan

TINY_GROUP = 10  # samples; the mean of fewer is off by a third of a standard deviation or more
LEAST_CLASS = 5  # samples of each class to learn from
MOST_LEFT_OUT = 10  # groups that are left out one by one; each costs a short run


@dataclass(frozen=True)
class Settings:
    """What shapes the results of `discover`, beside the data.

    standardize: False forbids standardising within groups. Otherwise it is done where it is safe.
    folds: as in `Scheme`. None leaves out whole groups where the others can be learned from.
    signature_size: as in `fit_signature`.
    sampler: of the main run.
    seed: None picks one, or keeps that of the folder.
    validate: False leaves out the validation.
    model: None is the recommended one, or that with which the folder began.
    """

    standardize: bool = True
    folds: int | str | None = None
    signature_size: int | None = None
    sampler: Adaptive = field(default_factory=Adaptive)
    seed: int | None = None
    validate: bool = True
    model: Model | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.sampler, Adaptive):
            raise InputError(f"sampler is {self.sampler!r}; `discover` needs an Adaptive().")
        if self.folds is not None and not self.validate:
            raise InputError("`folds=` has no effect without the validation. Leave out one of the two.")
        Plan(self.model or Model(), seed=self.seed)  # these two check the rest
        Scheme(self.folds, signature_size=self.signature_size)


@dataclass(frozen=True, eq=False)
class Job:
    """All that was decided.

    folds: of the validation, if there is one. The seed may yet deal their samples otherwise.
    made_from: what a folder records, with each option under its keyword.
    """

    dataset: Dataset
    plan: Plan
    scheme: Scheme
    repeats: Repeats
    ranks: Ranks
    folds: Folds | None
    on_scales: str
    made_from: dict[str, Any]


def decide(dataset: Dataset, settings: Settings, recorded: dict[str, Any] | None) -> Job:
    """`recorded` is the `made_from` of the folder, if there is one. It is empty if the folder is new.

    What was left to `discover` stays as it was when the folder began.
    """
    check_values(dataset)
    refuse_people(CovariateCoding.learn(dataset.covariates, dataset.raw.index).levels, len(dataset.raw))
    began = recorded or {}
    recipe, on_scales = choose_recipe(dataset, settings.standardize)
    if began.get(CHOSE_SCALES) and not began["standardize"] and recipe != dataset.recipe:
        recipe = dataset.recipe
        on_scales = "The features are not standardised within groups, as when the folder began."
    note(on_scales)
    model = settings.model or (decode(began["model"]) if began else Model.recommended())
    size, two_classes = settings.signature_size, dataset.require_outcome().cases() is not None
    if began.get(FEWER_METHODS) and size is None and not two_classes:
        size = min(USUAL_SIZE, dataset.raw.shape[1])
    scheme = Scheme(
        settings.folds,
        methods=["average", "signature", *["covariates"] * (dataset.covariates is not None)],
        signature_size=size,
        one_sample=began.get("one_sample", True),
        most_left_out=MOST_LEFT_OUT,
        least_class=LEAST_CLASS,
    )
    if repeats := find_repeats(dataset.raw, dataset.groups, dataset.files):
        warn(repeats.warning())
    folds = None
    if settings.validate:
        check_held_out(dataset)
        folds = plan_folds(dataset, scheme, 0, repeats.units)
        variants = {
            "genes": dataset.covariates is not None,
            "ten": size > USUAL_SIZE if size is not None else not two_classes,
            "panel": folds.by_study and size != 0,
        }
        wanted = [method for method, useful in variants.items() if useful and not began.get(FEWER_METHODS)]
        scheme = replace(scheme, methods=[*scheme.methods, *wanted]).suited_to(dataset.require_outcome())

    made_from = asdict(recipe) | vars(settings.sampler)
    made_from |= {
        "model": encode(model),
        "signature_size": settings.signature_size,
        "one_sample": scheme.one_sample,
    }
    made_from[RUNS] = len(dataset.require_outcome().parts())
    made_from[CHECKED] = [subject for subject in CHECKS if is_checked(subject)]
    made_from[CHOSE_SCALES] = began.get(CHOSE_SCALES, settings.standardize)
    if folds is not None:
        made_from["folds"] = "study" if folds.by_study else len(folds.held_out)
    if recorded is not None:
        made_from["data"] = data_digest(dataset)
    plan = Plan(model, settings.sampler, seed=settings.seed)
    return Job(
        replace(dataset, recipe=recipe),
        plan,
        scheme,
        repeats,
        Ranks(dataset.raw),
        folds,
        on_scales,
        made_from,
    )


def choose_recipe(raw: Dataset, standardize: bool) -> tuple[Recipe, str]:
    """Add standardising within groups where it is safe. Without `standardize` it is never added.

    A few small groups, or some with one class, do not stand in its way: the group's effect takes up the error
    in its centre.
    """
    groups, recipe = members(raw.groups, len(raw.raw)), raw.recipe
    if not standardize and recipe.standardize:
        raise InputError('`standardize="within-group"` contradicts `standardize=False`. Give one of them.')
    if raw.as_read.fingerprint:
        return recipe, "The table was prepared already, and is used as it is."
    if recipe.standardize or not standardize:
        return (
            recipe,
            f"The features are {'' if standardize else 'not '}standardised within groups, as asked.",
        )
    if raw.groups is None or len(groups) < 2:
        return recipe, "The features are not standardised within groups, as the samples are of one group."
    name, outcome = raw.groups.columns[0], raw.require_outcome()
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
