"""A trace as ArviZ data: `InferenceData` for ArviZ 0.x, and xarray's `DataTree` from ArviZ 1 on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from fastbvs.errors import InputError
from fastbvs.model.design import Design
from fastbvs.outcomes import Forecast
from fastbvs.trace import layout
from fastbvs.trace.averaging import PREDICTORS, Block, block_rows, latent_unit, linear_predictor, noise_sd
from fastbvs.trace.new_samples import NewSamples
from fastbvs.trace.source import ChainSlice, count_selections, in_step, training_values, whole_draws


def _training_samples(slices: Sequence[ChainSlice]) -> NewSamples:
    source, positions = slices[0].source, np.flatnonzero(count_selections(slices))
    design, n = source.design, len(source.design.y)
    X = training_values(source, np.searchsorted(design.scaling.active, positions))
    scores = design.background.scores if design.background else np.zeros((n, 0))
    known = np.zeros((n, len(design.groupings)))
    return NewSamples(
        design.samples,
        X,
        positions,
        design.covariates,
        sparse.csr_array(design.z),
        known,
        scores,
        np.zeros(n),
    )


def _log_densities(design: Design, block: Block, samples: NewSamples) -> np.ndarray:
    eta, sd = linear_predictor(block, samples), noise_sd(block) / latent_unit(block)
    if "cutpoints" not in block:
        return Forecast(eta, sd).log_probability(*design.interval(np.zeros(0)))
    draws = zip(map(Forecast, eta, sd), block["cutpoints"] / latent_unit(block), strict=True)
    return np.array([forecast.log_probability(*design.interval(cutpoints)) for forecast, cutpoints in draws])


def pointwise_log_likelihood(slices: Sequence[ChainSlice]) -> np.ndarray:
    """Chains × draws × samples: log p(y_i) given all of the draw's effects, the background's included."""
    samples, source = _training_samples(slices), slices[0].source
    names, outcome = [name for name in PREDICTORS if name in source.variables], source.design.outcome
    terms = np.empty((len(slices), len(slices[0].draws), len(outcome)))
    for chain_slice, left in zip(slices, terms, strict=True):
        for block in in_step(chain_slice, names, block_rows(len(outcome))):
            part = _log_densities(source.design, block, samples)
            left[: len(part)], left = part, left[len(part) :]
    return terms


def convert(slices: Sequence[ChainSlice], log_likelihood: bool) -> Any:
    """The chains have one length."""
    try:
        import arviz
        import xarray
    except ImportError:
        raise InputError("This needs ArviZ: install fastbvs with its `arviz` extra.") from None
    source, design = slices[0].source, slices[0].source.design
    labels = layout.axis_labels(design, source.header.model.capacity)
    labels |= {"chain": list(range(len(slices))), "draw": list(range(len(slices[0].draws)))}
    labels |= {"sample": list(design.samples)}

    def labelled(values: np.ndarray, *axes: str) -> Any:
        return xarray.DataArray(values, [(axis, labels[axis]) for axis in axes])

    groups: dict[str, Any] = {"posterior": xarray.Dataset(), "sample_stats": xarray.Dataset()}
    for name in source.variables:
        where, axes = layout.VARIABLES[name]
        groups[where][name] = labelled(whole_draws(slices, name), "chain", "draw", *axes)
    groups["constant_data"] = xarray.Dataset(coords={"feature": design.features.rename("feature")})
    groups["observed_data"] = xarray.Dataset(
        {name: labelled(array, "sample") for name, array in design.outcome.arrays().items()}
    )
    if log_likelihood:
        terms = labelled(pointwise_log_likelihood(slices), "chain", "draw", "sample")
        groups["log_likelihood"] = xarray.Dataset({"y": terms})
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(groups)
