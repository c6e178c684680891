"""Turn the kernels' draws, on unit columns, into the stored variables, on the input's scale."""

import numpy as np

from fastbvs.kernels.state import Draws
from fastbvs.model.design import Design
from fastbvs.model.priors import Model
from fastbvs.trace.source import Variables


def _in_outcome_unit(draws: Draws, design: Design, intercept: bool) -> Draws:
    """The kernels give a measured outcome's effects in units of σ, and σ in units of the outcome's spread."""
    spread = design.outcome_scaling(intercept).spread
    sigma, points = spread * draws.parameters, np.equal(*design.interval(np.zeros(0))).sum()
    return draws._replace(
        beta=sigma * draws.beta,
        effects=sigma * draws.effects,
        variance=sigma**2 * draws.variance,
        covariance=sigma[:, None] ** 2 * draws.covariance,
        background=(sigma * draws.background).astype(np.float32),
        parameters=sigma,
        log_likelihood=draws.log_likelihood - points * np.log(spread),
    )


def to_variables(draws: Draws, design: Design, model: Model) -> Variables:
    """Each draw's features are put in input order, with the padding last."""
    if design.outcome.measured:
        draws = _in_outcome_unit(draws, design, model.intercept)
    scaling, (centre, spread) = design.scaling, design.covariate_scaling(model.intercept)
    order = np.argsort(draws.selected.view(np.uint32), axis=1)
    selected = np.take_along_axis(draws.selected, order, axis=1)
    beta = np.take_along_axis(draws.beta, order, axis=1) / scaling.length[selected]
    alpha, delta, random = np.split(
        draws.effects, [int(model.intercept), model.intercept + len(centre)], axis=1
    )
    delta = delta / spread
    variables = {
        "selected": np.where(selected < 0, -1, scaling.active[selected]).astype(np.int32),
        "beta": beta,
        "model_size": (selected >= 0).sum(axis=1, dtype=np.int32),
        "covariate_effects": delta,
        "random_effects": random.copy(),
        "variance": draws.variance,
        "covariance": draws.covariance,
        "background_effects": draws.background,
        "total_log_likelihood": draws.log_likelihood,
        "acceptance_rate": draws.acceptance,
    }
    if model.intercept:
        shift = (beta * scaling.centre[selected]).sum(axis=1) + (delta * centre).sum(axis=1)
        variables["intercept"] = alpha[:, 0] - shift + design.outcome_scaling(True).centre
    if not design.outcome.measured:
        variables["cutpoints"] = draws.parameters
    else:
        variables["sigma"] = draws.parameters[:, 0]
    if draws.background_sizes.shape[1]:
        variables["background_variance"], variables["background_share"] = draws.background_sizes.T.copy()
    if not isinstance(model.c, float):
        variables["c"] = draws.c
    return {name: values for name, values in variables.items() if 0 not in values.shape[1:]}
