"""`Validation`: what the held-out samples showed, in words."""

import numpy as np
import pandas as pd

from fastbvs.data.samples.units import is_patient_like
from fastbvs.outcomes import Binary
from fastbvs.phrases import counted, listing
from fastbvs.prediction.metrics import Zone
from fastbvs.prediction.validation import suspects
from fastbvs.prediction.validation.comparisons import is_nested
from fastbvs.prediction.validation.held_out import LITTLE_GAIN, HeldOut
from fastbvs.prediction.validation.scheme import DEFAULT_FOLDS, FEATURES_OF, TITLES

_SIZES = {column: f"{method} features" for method, column in FEATURES_OF.items()}


class Validation(HeldOut):
    """Made by `validate` and `validate_signature`. Its tables are those of `HeldOut`."""

    def sample_checks(self) -> pd.DataFrame:
        """The samples that repeat, and those whose outcome the held-out model strongly contradicts."""
        return suspects.sample_checks(self)

    def sentences(self) -> list[str]:
        """Each method's AUC or concordance, and whether that is better than chance."""
        measure = "an AUC" if isinstance(self.outcome, Binary) else "a concordance"
        tests = {TITLES[method]: self.against_chance(method) for method in self.methods}
        return [
            f"The {title} is {test.verdict}."
            if np.isnan(test.auc)
            else f"The {title} has {measure} of {test.auc:.2f} (95% interval {test.lower:.2f} to "
            f"{test.upper:.2f}), {test.verdict}."
            for title, test in tests.items()
        ]

    def remarks(self) -> list[str]:
        """What else a reader should know. No sample is named."""
        return [*self.on_accuracy(), *self.on_samples()]

    def on_accuracy(self) -> list[str]:
        """How the leading method does, if it beats chance, and what the features add to the covariates."""
        method, lines = self.leading_method, []
        if self.against_chance(method).better:
            figures = self.summary().loc[method]
            from fastbvs.report.words.kinds import wording

            lines = self._on_studies(figures.loc[self.named_folds, self.measure].dropna())
            lines += wording(self.outcome).accuracy(
                figures.iloc[-1].to_dict(), None if lines else TITLES[method]
            )
        return lines + self._on_covariates()

    def _on_studies(self, found: pd.Series) -> list[str]:
        if not self.by_study or len(found) < 2:
            return []
        subject = f"The {TITLES[self.leading_method]}'s {self.outcome.words.measure}"
        if f"{found.min():.2f}" == f"{found.max():.2f}":
            return [f"{subject} is {found.min():.2f} in each of {len(found)} groups."]
        worst, best = (f"{found[fold]:.2f} in {listing([fold])}" for fold in (found.idxmin(), found.idxmax()))
        return [f"{subject} runs from {worst} to {best}."]

    def _on_covariates(self) -> list[str]:
        if self.adds_to_covariates is None or self.untestable or self.leading_method == "covariates":
            return []
        gain = self.gain_over_covariates(self.leading_method)
        estimate, lower, upper = (f"{round(value, 2) + 0:.2f}".replace("-", "−") for value in gain)
        verdict = "a clear gain" if gain.lower > 0 else "no clear gain"
        return [
            f"To the {self.outcome.words.measure} of the covariates alone, the "
            f"{TITLES[self.leading_method]}'s features add {estimate} ({lower} to {upper}), which is "
            f"{'little or nothing' if gain.estimate < LITTLE_GAIN else verdict}."
        ]

    def on_samples(self) -> list[str]:
        """The samples that the test against chance left out, that repeat, and that look mislabelled."""
        lines = [self.untestable] if self.untestable else self._on_left_out()
        if self.repeats:
            kept = "None was predicted from its copy, and each pair" if self.crossed else "Each pair"
            lines.append(f"{self.repeats.sentence()}. {kept} counts once in the test against chance.")
        if count := len(suspects.contradicted(self)):
            lines.append(
                f"The recorded outcome of {counted(count, 'sample')} is strongly contradicted by a model "
                f"that never saw {'it' if count == 1 else 'them'}. Check for a wrong label or a swap."
            )
        return lines

    @property
    def _lack(self) -> str:
        return "both classes" if isinstance(self.outcome, Binary) else "two outcomes that can be ordered"

    def _on_left_out(self) -> list[str]:
        if not (out := self.left_out).any():
            return []
        opening = f"The test against chance leaves out {out.sum()} of the {len(out)} samples"
        if self.by_study and out.groupby(self.predictions["fold"]).nunique().max() == 1:
            names = self.predictions["fold"][out].unique()
            advice = f" With --folds {DEFAULT_FOLDS} such groups can be compared." * self._too_finely_folded
            verb = "does" if len(names) == 1 else "do"
            whose = listing(names) if set(names) <= set(self.named_folds) else counted(len(names), "group")
            return [f"{opening}: those of {whose}, which {verb} not have {self._lack}.{advice}"]
        return [f"{opening}. Those with which they share a fold and a group do not have {self._lack}."]

    @property
    def _too_finely_folded(self) -> bool:
        """Whether patients were left out one by one, so that no fold has two to compare."""
        if self.groups is None or not (self.by_study and self.crossed):
            return False
        return is_patient_like(self.groups.iloc[:, 0], self.outcome.codes())

    @property
    def untestable(self) -> str:
        """Why there is no test against chance and what to do, or "" if there is one."""
        if not self.left_out.all():
            return ""
        for name, labels in () if self.groups is None or not self.crossed else self.groups.items():
            kept = self.folds is not None and str(name) in self.folds.patients
            divided = not (kept or is_nested(labels, self.predictions["fold"]))
            if divided and is_patient_like(labels, self.outcome.codes()):
                return (
                    f"The same groups of {str(name)!r} are on both sides of the folds, so a model may merely "
                    "recognise them. Validate again with folds that keep each of them whole."
                )
        remedy = "The outcome cannot be told from the groups. Add samples of other outcomes to one group."
        if self._too_finely_folded:
            remedy = f"Give --folds {DEFAULT_FOLDS}, so that each fold holds several groups."
        return f"No held-out group has {self._lack}. {remedy if self.crossed else ''}".rstrip()

    def describe(self) -> str:
        """For the methods section of a paper."""
        count = len(self.choices)
        if not self.crossed:
            samples = counted(len(self.predictions), "new sample")
            return f"The {TITLES[self.leading_method]} was judged on {samples}."
        if self.by_study:
            folds = f"leaving out each of {count} studies"
        else:
            folds = f"{count} folds of whole groups" if self.new_groups else f"{count} stratified folds"
        kept = [f"each group of {name!r}" for name in (self.folds.patients if self.folds else ())]
        kept += ["each repeated sample"] * bool(self.repeats)
        return " ".join(
            [
                f"Predictions were validated by {folds}, with the whole analysis repeated in each.",
                *[f"The folds kept {' and '.join(kept)} on one side."] * bool(kept),
                *["The signature scored each held-out sample by itself."] * self.one_sample,
                f"The {self.outcome.words.measure} was taken within folds and groups, and tested against "
                "chance by a stratified rank test.",
            ]
        )

    def text(self, zone: Zone | None = None) -> str:
        figures = self.metrics(zone).drop(columns=[] if zone else ["undetermined"], errors="ignore")
        figures = figures.loc[:, ~figures.columns.str.contains("_lower$|_upper$|^p_value$")]
        parts = [figures.reset_index().to_string(index=False, float_format="{:.3f}".format, na_rep="-")]
        if len(self.choices.columns):
            sizes = {name: self.choices[name].map(len) for name in _SIZES if name in self.choices}
            parts.append(
                self.choices.assign(**sizes).rename(columns=_SIZES).reset_index().to_string(index=False)
            )
        if len(self.scores):
            table = self.scores.reset_index().to_string(index=False, float_format="{:.3f}".format)
            parts.append(f"In the inner folds:\n{table}")
        verdicts = ["Within folds and groups, by their sizes:", *self.sentences(), *self.remarks()]
        return "\n\n".join([*parts, "\n".join(verdicts)])

    def __repr__(self) -> str:
        return "\n".join([*self.sentences(), *self.remarks()])
