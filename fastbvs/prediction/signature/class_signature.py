"""`ClassSignature`: one short list of genes that tells several classes apart."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd
from msgspec import Struct

from fastbvs.data import Preparation, Recipe
from fastbvs.data.preprocessing.groups import MIN_GROUP
from fastbvs.data.preprocessing.preparation import PREPARED
from fastbvs.data.preprocessing.scale import check_scale, looks_logged
from fastbvs.data.preprocessing.storage import Finite, convert
from fastbvs.errors import InputError, warn
from fastbvs.model.covariates import CovariateCoding
from fastbvs.outcomes import Classes, Forecast, Outcome, outcome_like
from fastbvs.phrases import counted, listing
from fastbvs.prediction import model_files
from fastbvs.prediction.model_files import SIGNATURE, Document, Width
from fastbvs.prediction.signature import assay, class_lab, inputs
from fastbvs.prediction.signature.base import GeneSignature
from fastbvs.prediction.signature.class_lab import ClassLab
from fastbvs.prediction.signature.discriminant import Discriminant
from fastbvs.prediction.signature.json_format import checked_profile
from fastbvs.prediction.signature.ranks import Profile
from fastbvs.prediction.signature.submodel import Substitutes
from fastbvs.tables import Columns, Labels, Table
from fastbvs.trace import missing_values, new_samples
from fastbvs.trace.new_samples import Options, Request


@dataclass(frozen=True, eq=False)
class Genes:
    """The signature's own genes, followed by their runners-up, and how they are read.

    columns, tied, extent: as in `Substitutes`. `raw_extent` is that of the values as they were read.
    width: the number of columns of the training table.
    counts, log_offset, layer: as in `Preparation`. The offset is None where no logarithm is taken.
    """

    names: list[str]
    columns: np.ndarray
    tied: np.ndarray
    extent: np.ndarray
    raw_extent: np.ndarray
    references: list[str]
    width: Width
    counts: bool
    log_offset: Finite | None
    layer: str | None


@dataclass(frozen=True, eq=False, repr=False)
class ClassSignature(GeneSignature):
    """Made by `discover`. It scores each sample by itself, from the ranks of its `profile`, or without one
    from the values. It uses no covariates.

    sharpness_in_lab: that of the `discriminant`, once a lab's levels are known.
    studies: the number that it was trained on.
    lab, calls_hold: as in `Signature`.
    """

    labels: tuple[str, ...]
    genes: Genes
    profile: Profile | None
    discriminant: Discriminant
    sharpness_in_lab: float
    studies: int
    lab: ClassLab | None = None
    calls_hold: bool = True

    coding = CovariateCoding({})
    one_sample = True

    @property
    def outcome(self) -> Outcome:
        return Classes([], self.labels)

    @property
    def features(self) -> list[str]:
        return self.genes.names[: self.discriminant.size]

    @property
    def references(self) -> list[str]:
        return self.genes.references

    @property
    def width(self) -> int:
        return self.genes.width

    @property
    def levels(self) -> dict[str, list[str]]:
        return {}

    @cached_property
    def preparation(self) -> Preparation:
        genes = self.genes
        return Preparation(
            Recipe(counts=genes.counts), genes.names, extent=genes.raw_extent, layer=genes.layer
        )

    @cached_property
    def substitutes(self) -> Substitutes:
        genes, model, zeros = self.genes, self.discriminant, np.zeros(len(self.genes.names))
        figures = (
            model.covariance,
            zeros,
            np.diag(model.penalties),
            zeros,
            model.shifts,
            model.shares[None] @ model.means,
        )
        return Substitutes(genes.names, genes.columns, *figures, genes.tied, self.preparation, genes.extent)

    def table(self) -> pd.DataFrame:
        """Features × classes: each one's weight in each class's score."""
        weights = self.discriminant.weights(np.arange(self.size))
        return pd.DataFrame(weights, pd.Index(self.features, name="feature"), list(self.labels))

    def predict_proba(
        self, X: Table, groups: Columns = None, covariates: Columns = None, **options: Unpack[Options]
    ) -> np.ndarray:
        """Samples × classes, in the order of `labels`. Each row adds up to 1."""
        return self.forecast(X, groups, covariates, **options).probability

    def predict_score(
        self, X: Table, groups: Columns = None, covariates: Columns = None, **options: Unpack[Options]
    ) -> np.ndarray:
        """The logarithms of `predict_proba`."""
        return np.log(self.predict_proba(X, groups, covariates, **options))

    def calibrate(
        self,
        X: Table,
        y: Outcome | Labels,
        covariates: Columns = None,
        *,
        ct: bool = False,
        positive: Hashable | None = None,
    ) -> "ClassSignature":
        """As `Signature.calibrate`. Some classes may be missing from `y`."""
        table = assay.oriented(self, self._as_samples(X), ct)
        outcome, measured = outcome_like(self.outcome, y, table.index), assay.measure(self, table, ct)
        if len(outcome) < MIN_GROUP:
            raise InputError(
                f"A calibration needs {MIN_GROUP} samples, and should have as many of each class."
            )
        seen = measured.values[np.isfinite(measured.values)]
        unlogged = bool(not ct and seen.min(initial=0) >= 0 and looks_logged(seen) is False)
        measured = measured.logged() if unlogged else measured
        return replace(
            self,
            lab=class_lab.learn(
                self._in_lab, self.genes.names, self.references, measured, outcome, ct, unlogged
            ),
        )

    @property
    def _in_lab(self) -> Discriminant:
        return replace(self.discriminant, sharpness=self.sharpness_in_lab)

    def _forecast(self, X: Table, request: Request) -> Forecast:
        table = self._as_samples(X)
        if request.prepared or table.attrs.get(PREPARED):
            raise InputError("The signature of several classes takes raw values. Give those.")
        if (lab := self.lab) is None:
            values, wrong = self._inputs(assay.oriented(self, table, request.ct), request.ct)
            models, which = [self.discriminant], np.zeros(len(table), int)
        else:
            measured = assay.in_lab(self, table, lab.ct, lab.unlogged, request.ct)
            models = [lab.discriminant(self._in_lab, way) for way in lab.models]
            values, wrong, which = lab.inputs(self.discriminant, measured, table.index)
        if wrong[:, : self.size].any():
            warn(missing_values.name_cells(wrong[:, : self.size], table.index, self.features))
        absent, found = np.isnan(values), np.empty((len(table), len(self.labels) + 1))
        patterns, pattern_of = np.unique(
            np.column_stack([which, ~absent & ~wrong]), axis=0, return_inverse=True
        )
        least = 1.0
        for number, (way, *present) in enumerate(patterns):
            rows, model = np.flatnonzero(pattern_of.ravel() == number), models[way]
            genes, share = model.genes_for(np.array(present, bool))
            if absent[rows, : self.size].any():
                missing_values.too_little(self._lack(absent[rows]), share, request.refuse)
                least = min(least, share)
            found[rows] = np.column_stack(model.classify(np.where(wrong, np.nan, values)[rows], genes))
        if absent[:, : self.size].any():
            warn(
                f"{self._lack(absent)}. Others stand in, and keep {least:.0%} of what tells the classes "
                "apart."
            )
        return Forecast.of_classes(found[:, :-1], found[:, -1])

    def _lack(self, absent: np.ndarray) -> str:
        names = np.array(self.features)[absent[:, : self.size].any(axis=0)]
        return (
            f"X lacks {len(names)} of the signature's {counted(self.size, 'feature')}: {listing(names, 20)}"
        )

    def _inputs(self, X: pd.DataFrame, ct: bool) -> inputs.Inputs:
        """Of a lab that it has not seen."""
        profile, genes, least = self.profile, self.genes, assay.least_to_rank(self, ct)
        if profile is None and not ct:
            values = missing_values.look_up(X, genes.names)
            check_scale(values, genes.raw_extent)
            logged = values if genes.log_offset is None else np.log2(values.clip(0) + genes.log_offset)
            return inputs.as_inputs(logged, self.substitutes)
        values = inputs.profile_values(X, profile, self.features) if profile else np.zeros((len(X), 0))
        present = int((~missing_values.unmeasured(values)).sum())
        if profile is None or present < min(least, len(profile.genes)):
            raise InputError(
                f"X has {present} of the training genes, too few to rank within a sample. Give whole "
                "profiles, with the same kind of ids as in training, or teach the signature this lab with "
                "`fastbvs calibrate`."
            )
        studies = new_samples.studies_of(None, len(X))
        ranked = inputs.rank_inputs(
            values, profile, self.substitutes, self.size, studies, min(least, profile.least_genes)
        )
        if not ct:
            new_samples.check_counts(X, self.preparation)
            inputs.check_centring(values, profile, genes.raw_extent)
            inputs.warn_of_unlike(ranked, X.index)
        return ranked.inputs

    def save(self, path: str | Path, force: bool = False) -> None:
        """Write the signature as JSON. An existing file is not overwritten without `force`."""
        SIGNATURE.write(path, _File(**{name: getattr(self, name) for name in _File.__struct_fields__}), force)

    @property
    def caveats(self) -> list[str]:
        from fastbvs.report.words import signature

        return signature.caveats_of(self.calls_hold, self.studies, ranked=self.profile is not None)

    def __repr__(self) -> str:
        from fastbvs.report.words import classes

        return classes.of_signature(self)


class _File(Struct):
    labels: tuple[str, ...]
    genes: Genes
    profile: Profile | None
    discriminant: Discriminant
    sharpness_in_lab: Finite
    studies: int
    lab: ClassLab | None
    calls_hold: bool


def decode_classes(document: Document) -> ClassSignature:
    """A file holds every array flat."""
    stored = convert(document, _File, dec_hook=model_files.unpack)
    classes, count, profile = len(stored.labels), len(stored.genes.names), stored.profile

    def shaped(part: Any, **shapes: tuple[int, ...]) -> Any:
        return replace(part, **{name: getattr(part, name).reshape(shape) for name, shape in shapes.items()})

    genes = shaped(stored.genes, columns=(count,), tied=(count,), extent=(2, count), raw_extent=(2, count))
    genes = replace(genes, columns=genes.columns.astype(int), tied=genes.tied > 0)
    model = shaped(
        stored.discriminant,
        means=(classes, count),
        covariance=(count, count),
        penalties=(count, count),
        shifts=(count,),
        shares=(classes,),
    )
    positive = (
        *np.diag(model.penalties),
        *model.shares,
        model.sharpness,
        *model.reach,
        model.size,
        count + 1 - model.size,
    )
    if min(positive) <= 0 or not ((genes.columns >= 0) & (genes.columns < genes.width)).all():
        raise ValueError("a variance, a share or a place among the genes is out of range")
    if profile is not None:
        profile = checked_profile(profile, genes.names, genes.columns, genes.width)
    lab = stored.lab
    if lab is not None:
        ways = [shaped(way, centre=(count,), scale=(count,), means=(classes, count)) for way in lab.models]
        lab = replace(shaped(lab, shares=(classes,)), models=ways)
    return ClassSignature(
        stored.labels, genes, profile, model, stored.sharpness_in_lab, stored.studies, lab, stored.calls_hold
    )
