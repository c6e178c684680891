"""`Trace`: the draws of one run, or of several pooled, with the questions that are usually asked of them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from fastbvs.data import Preparation
from fastbvs.diagnostics.verdict import Diagnostics
from fastbvs.errors import InputError
from fastbvs.model.checks import number, whole_number
from fastbvs.model.features import pieces
from fastbvs.outcomes import Forecast, Outcome, require_prevalence
from fastbvs.phrases import counted, listing
from fastbvs.tables import Columns, Table
from fastbvs.threads import for_each
from fastbvs.trace import selection, to_arviz
from fastbvs.trace.averaging import mean_effects
from fastbvs.trace.diagnosis import diagnose
from fastbvs.trace.model_average import ModelAverage
from fastbvs.trace.new_samples import Options, Request
from fastbvs.trace.predictor import Predictor
from fastbvs.trace.reader import TraceFile
from fastbvs.trace.source import (
    ChainSlice,
    Source,
    count_selections,
    describe,
    in_step,
    mean_coefficients,
    training_values,
    whole_draws,
)


class Trace(Predictor):
    """Made by `sample` and `open_trace`. Everything but `draws` and `to_arviz` streams, in bounded memory.

    features: the names of all input features, in input order.
    settings: the model with its defaults filled in, the sampler, the seed and the library versions.
    design: the training samples, outcomes, covariates and groupings.
    chain_lengths: the number of draws in each chain.
    n_chains, n_draws: the number of chains, and of draws in the shortest.
    finished: False if the run was interrupted or is still going.
    """

    def __init__(self, slices: Sequence[ChainSlice]) -> None:
        self._slices, self._source = list(slices), slices[0].source
        self.settings, self.design = self._source.header, self._source.design
        self.features = self.design.features.rename("feature")
        self.chain_lengths = [len(chain_slice.draws) for chain_slice in slices]
        self.n_chains, self.n_draws = len(slices), min(self.chain_lengths)
        self.finished = all(chain_slice.source.finished for chain_slice in slices)

    def __repr__(self) -> str:
        return (
            f"<Trace of {self._source.name}: {self.extent}, "
            f"{len(self.design.y)} samples × {len(self.features)} features>"
        )

    @property
    def extent(self) -> str:
        """Such as "4 chains × 2000 draws"."""
        return f"{counted(self.n_chains, 'chain')} × {counted(self.n_draws, 'draw')}"

    @property
    def files(self) -> set[Path]:
        """The files that hold the draws."""
        return {
            chain_slice.source.path
            for chain_slice in self._slices
            if isinstance(chain_slice.source, TraceFile)
        }

    def moved_to(self, path: Path) -> None:
        """Say that the file of this run has been given another name."""
        if isinstance(self._source, TraceFile):
            self._source.path, self._source.name = path.absolute(), str(path)

    @property
    def variables(self) -> list[str]:
        """The names that `draws` takes."""
        return self._source.variables

    @cached_property
    def _counts(self) -> np.ndarray:
        if "_diagnostics" in vars(self):  # which has counted already
            return self._diagnostics.features["count"].to_numpy()
        return count_selections(self._slices)

    def selection_counts(self) -> pd.Series:
        """In how many draws of all chains each feature is selected."""
        return pd.Series(self._counts, self.features, name="count", copy=True)

    def inclusion_probabilities(self) -> pd.Series:
        """The share of draws that select each feature: its posterior inclusion probability, or PIP."""
        return (self.selection_counts() / sum(self.chain_lengths)).rename("pip")

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        return diagnose(self._slices)

    def diagnostics(self) -> Diagnostics:
        """Monte Carlo errors, R-hat and agreement between chains, with a `verdict`."""
        return self._diagnostics

    @cached_property
    def _coefficients(self) -> np.ndarray:
        return mean_coefficients(self._slices, self._counts)

    def summary(self) -> pd.DataFrame:
        """Every feature, best first: count, pip, mcse, ess, rhat, and its mean coefficient when selected."""
        table = self._diagnostics.features.assign(coefficient=self._coefficients)
        return table.sort_values("count", ascending=False, kind="stable")

    def select(
        self,
        *,
        top: int | None = None,
        threshold: float | None = None,
        fdr: float | None = None,
        gap: bool = False,
    ) -> list[str]:
        """Features, best first: the `top` ones, those with a PIP of at least `threshold`, the most at a
        Bayesian false discovery rate `fdr`, or those above the widest `gap` in the counts, if that gap is
        clear of the Monte Carlo error. The default is a rate of 10%, or at a fixed size the gap.
        """
        model, pip = self.settings.model, self.inclusion_probabilities()
        selection.check_rule(model, top, threshold, fdr)
        if (top, threshold, fdr) != (None, None, None):
            if gap:
                raise InputError("Select by only one of top, threshold, fdr and gap.")
            return selection.select(pip, top, threshold, fdr)
        if model.variable_size and not gap:
            return selection.select(pip, None, None, selection.FDR)
        return selection.select(pip, None, None, None, self._diagnostics.features["mcse"])

    def covariate_effects(self) -> pd.DataFrame:
        """Each covariate's effect on the probit, for one unit: its mean, sd and 95% limits."""
        names = pd.Index(self.design.coding.names, dtype=object, name="covariate")
        return describe(self._slices, "covariate_effects", names)

    def background_share(self) -> pd.Series:
        """The share of the signal that the background carries: its mean, sd and 95% limits.

        That is var(g) / (var(g) + var(X_γβ)). It is near 1 on noise too, where there is no signal to share.
        """
        if "background_share" not in self.variables:
            raise InputError("This run has no background. Run with `model=Model.recommended()`.")
        return describe(self._slices, "background_share", pd.Index(["background share"])).iloc[0]

    def size_probabilities(self) -> pd.Series:
        """The posterior of the number of selected features."""
        sizes = self.settings.model.capacity + 1
        blocks = (block for chain_slice in self._slices for block in chain_slice.read("model_size"))
        counts = sum(np.bincount(block, minlength=sizes) for block in blocks)
        return pd.Series(counts, pd.RangeIndex(sizes, name="size"), name="probability") / np.sum(counts)

    def subset(self, *, burn_in: int = 0, thin: int = 1, chains: Sequence[int] | None = None) -> "Trace":
        """Some chains (numbered from 0), less their first `burn_in` draws, keeping every `thin`-th."""
        burn_in, thin = whole_number("burn_in", burn_in, 0), whole_number("thin", thin, 1)
        chosen = list(range(self.n_chains) if chains is None else chains)
        if not chosen or len(set(chosen) & set(range(self.n_chains))) < len(chosen):
            raise InputError(f"chains is {chosen}; give different numbers from 0 to {self.n_chains - 1}.")
        if burn_in and burn_in >= self.n_draws:
            raise InputError(
                f"A further burn-in of {burn_in} leaves none of the {self.n_draws} draws; give less."
            )
        slices = (self._slices[chain] for chain in chosen)
        return Trace([replace(chain_slice, draws=chain_slice.draws[burn_in::thin]) for chain_slice in slices])

    def pool(self, *others: "Trace") -> "Trace":
        """The chains of this trace and of other runs of the same model on the same data, as one trace."""
        slices = [chain_slice for trace in (self, *others) for chain_slice in trace._slices]
        seen: dict[object, str] = {}
        for chain_slice in slices:
            name, header = chain_slice.source.name, chain_slice.source.header
            problem = f"{name} cannot be pooled with {self._source.name}:"
            if differing := [
                key for key, value in vars(header.model).items() if value != vars(self.settings.model)[key]
            ]:
                raise InputError(f"{problem} their models differ in {', '.join(differing)}.")
            if header.fingerprint != self.settings.fingerprint:
                raise InputError(f"{problem} their data differ.")
            if (stream := (type(header.sampler), header.seed, chain_slice.chain)) in seen:
                raise InputError(
                    f"{name} cannot be pooled with {seen[stream]}: both have the seed {header.seed}, so "
                    "their chains are not independent. Run with another seed."
                )
            seen[stream] = name
        return Trace(slices)

    def blocks(self, name: str) -> Iterator[np.ndarray]:
        """Iterate over the draws of one variable, chain after chain, in arrays of bounded size."""
        self._check_variable(name)
        return (block for chain_slice in self._slices for block in chain_slice.read(name) if len(block))

    def blocks_of(self, names: Sequence[str], rows: int = 4096) -> Iterator[dict[str, np.ndarray]]:
        """Like `blocks`, for several variables of the same draws, by name."""
        for name in names:
            self._check_variable(name)
        return (block for chain_slice in self._slices for block in in_step(chain_slice, names, rows))

    def draws(self, name: str) -> np.ndarray:
        """One of `variables`, whole: chains × draws × its own axes. Chains are cut to the shortest."""
        self._check_variable(name)
        return whole_draws(self._even_slices(), name)

    def _even_slices(self) -> list[ChainSlice]:
        return [replace(chain_slice, draws=chain_slice.draws[: self.n_draws]) for chain_slice in self._slices]

    def _check_variable(self, name: str) -> None:
        if name not in self.variables:
            raise InputError(f"This trace has no variable {name!r}; it has {listing(self.variables, 20)}.")

    @property
    def outcome(self) -> Outcome:
        """The training samples' outcomes."""
        return self.design.outcome

    @cached_property
    def preparation(self) -> Preparation | None:
        """What turns raw samples into the likes of the training data, if the run began from files."""
        stored = self._source.preparation
        return None if stored is None else Preparation.from_dict(stored)

    def centred_values(self, among: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The training values of the features that vary, less their means and in single precision; and those
        means. `among` chooses some of these features by their place."""
        scaling, n = self.design.scaling, len(self.design.samples)
        among = np.arange(len(scaling.active)) if among is None else among
        X, means = np.empty((n, len(among)), np.float32, order="F"), scaling.centre[among]

        def read(part: slice) -> None:
            distinct, order = np.unique(among[part], return_inverse=True)
            rows, length = self._source.columns(distinct)[order], scaling.length[among[part]]
            mean = rows.mean(axis=1, dtype=float)
            rows -= mean.astype(np.float32)[:, None]
            np.multiply(rows.T, length.astype(np.float32), out=X[:, part])
            means[part] += mean * length

        for_each(read, pieces(len(among), n // 16))
        return X, means

    def mean_effects(self) -> np.ndarray:
        """The posterior mean coefficient of each feature that varies, with its part in the background."""
        return mean_effects(self._average().slices)

    def _average(self) -> ModelAverage:
        if self.n_draws == 0:
            raise InputError(f"{self._source.name} has no draws yet; finish it with `fastbvs resume`.")
        return ModelAverage(self, self._slices)

    def _forecast(self, X: Table, request: Request) -> Forecast:
        return self._average().forecast(X, request)

    def predict_intervals(
        self,
        X: Table,
        groups: Columns = None,
        covariates: Columns = None,
        *,
        level: float = 0.95,
        **options: Unpack[Options],
    ) -> pd.DataFrame:
        """`predict_proba` as `probability`, with the `lower` and `upper` limits of its credible interval; and
        the linear predictor as `probit`, `probit_lower` and `probit_upper`, which Bayes' rule for a
        `prevalence` leaves alone."""
        require_prevalence(self.outcome, "`predict_intervals`")
        level = number("The level of a credible interval", level, below=1)
        return self._average().intervals(X, Request(groups, covariates, **options), level)

    def to_arviz(self, *, log_likelihood: bool = False) -> Any:
        """All draws as ArviZ data, in memory. `log_likelihood` adds each sample's, for `arviz.loo`."""
        return to_arviz.convert(self._even_slices(), log_likelihood)

    def training_values(self, features: Sequence[str]) -> pd.DataFrame:
        """Samples × these features, as the sampler saw them: prepared, and to about seven digits."""
        names = list(features)
        rows = self.design.varying.get_indexer(names)
        if (rows < 0).any():
            raise InputError(
                f"The trace holds no values of {listing(np.array(names)[rows < 0])}: unknown or constant."
            )
        values = training_values(self._source, rows)
        return pd.DataFrame(values, self.design.samples, pd.Index(names, dtype=object))


def whole_trace(source: Source, draws: int | None = None) -> Trace:
    """All chains of a run, up to `draws` or to the end of the shortest."""
    length = min(source.lengths) if draws is None else draws
    return Trace([ChainSlice(source, chain, range(length)) for chain in range(source.header.chains)])


def open_trace(path: str | Path, *more: str | Path) -> Trace:
    """Open a trace file, even one that is being written. Several runs of one model and data are pooled."""
    first, *others = (whole_trace(TraceFile(each)) for each in (path, *more))
    return first.pool(*others)
