"""What the moves of `Adaptive` keep up to date, against dense algebra after hundreds of updates."""

import numpy as np
import pytest
from scipy import special

from fastbvs import Adaptive, Bernoulli, Model
from fastbvs.kernels.adaptive.multiple_try import DETERMINANT_RATIO
from fastbvs.kernels.adaptive.targets import surrogate
from fastbvs.sampling.engine import advance, first_checkpoint
from fastbvs.sampling.methods import few_effects

MODELS = {
    "large": Model(37),
    "variable": Model(Bernoulli(0.1), ridge=0.2),
    "uncentred": Model(9, intercept=False),
}


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_the_posterior_matches_dense_algebra(model, engine_for, monkeypatch):
    monkeypatch.setattr(few_effects, "EXACT_PERIOD", 1)
    engine, design = engine_for(model, Adaptive())
    state, draws = advance(engine, first_checkpoint(engine, 1, 0), 100)
    assert draws.acceptance.mean() > 0.2
    selected, shared = state["selected"][: state["size"][0]], len(state["effects"])
    count, n = shared + len(selected), len(design.y)
    M = state["frame_columns"][:count].T.astype(float)
    np.testing.assert_array_equal(M[:, shared:].T, engine.problem.data.columns[selected])
    prior = np.diag([*[0.01] * model.intercept, *[1 / state["variance"][0]] * 3, *[0.0] * len(selected)])
    ridge = np.diag(model.ridge / design.scaling.length[selected] ** 2)
    prior[shared:, shared:] = M[:, shared:].T @ M[:, shared:] / 50 + ridge
    hessian = M.T @ (state["curvature"][:, None] * M) + prior
    for root, matrix in ((state["frame_root"], hessian), (state["frame_prior_root"], prior)):
        whitened = root[:count, :count].T @ matrix @ root[:count, :count]
        np.testing.assert_allclose(whitened, np.eye(count), atol=1e-6)
    theta = state["frame_theta"][:count]
    likelihood = special.log_ndtr((2 * design.y - 1) * (M @ theta)[:n]).sum()
    assert draws.log_likelihood[-1] == pytest.approx(likelihood, abs=1e-4)
    assert state["frame_value"][0] == pytest.approx(likelihood - theta @ prior @ theta / 2, abs=1e-3)


@pytest.mark.parametrize(
    "model", [MODELS["large"], MODELS["variable"], Model(8)], ids=["large", "variable", "even"]
)
def test_the_surrogate_matches_dense_algebra(model, engine_for, monkeypatch):
    monkeypatch.setattr(few_effects, "LEAST_YIELD", 0)
    engine, design = engine_for(model, Adaptive())
    state, draws = advance(engine, first_checkpoint(engine, 1, 0), 40 + 2 * few_effects.PERIOD)
    assert draws.acceptance[-few_effects.PERIOD :].mean() > 0.3
    selected, shared = state["selected"][: state["size"][0]], len(state["effects"])
    count, n, sign = shared + len(selected), len(design.y), 2 * design.y - 1
    steps = np.append(state["sketch_shared_steps"], state["sketch_steps"][selected]).astype(float)
    M = np.vstack([state["sketch_shared_columns"], engine.compact[selected]]).astype(float)
    stored = state["sketch_pairs"].view(np.int8).reshape(-1, M.shape[1], 2).swapaxes(1, 2)
    np.testing.assert_array_equal(np.concatenate(stored)[:count], M)

    full, curved = state["sketch_metric"] * state["sketch_scales"][surrogate.METRIC_STEP]
    np.testing.assert_allclose([curved, full - 0.02], [state["curvature"]] * 2, atol=0.005)
    ridge = model.ridge / design.scaling.length[selected] ** 2
    penalty = np.array([0.01, *[1 / state["variance"][0]] * 3, *ridge]) / steps**2
    A = M * curved @ M.T
    A[shared:, shared:] = M[shared:] * full @ M[shared:].T
    A += np.diag(surrogate.JITTER * np.diag(A) + penalty)
    root, value = np.linalg.cholesky(A), state["sketch_value"]
    np.testing.assert_allclose(
        root.T @ state["sketch_inverse"][:count, :count] @ root, np.eye(count), atol=1e-3
    )
    assert value[surrogate.DETERMINANT] == pytest.approx(np.linalg.slogdet(A)[1], abs=1e-3)

    beta = np.append(state["effects"], state["beta"][: len(selected)])
    theta, unit = beta * steps, state["sketch_scales"][surrogate.STEP]
    rounded = np.rint(theta / unit) * unit
    rough = (
        special.log_ndtr(sign * (rounded @ M + state["sketch_offset"])[:n]).sum()
        - ((rounded[shared:] @ M[shared:]) ** 2).sum() / 100
    )
    assert value[surrogate.VALUE] == pytest.approx(rough - penalty @ theta**2 / 2, abs=0.002 * n)

    X = engine.problem.data.columns[selected].astype(float)
    fit = beta[shared:] @ X
    likelihood = special.log_ndtr(sign * (fit + theta[:shared] @ M[:shared])[:n]).sum()
    assert draws.log_likelihood[-1] == pytest.approx(likelihood, abs=1e-4)
    posterior = likelihood - fit @ fit / 100 - penalty @ theta**2 / 2 - np.log(steps[shared:]).sum()
    posterior += np.linalg.slogdet(X @ X.T / 50 + np.diag(ridge))[1] / 2
    credit = np.log(state["traits"][selected, DETERMINANT_RATIO] * (0.02 + ridge)).sum()
    approximate = value[surrogate.VALUE] + (value[surrogate.DETERMINANT] + credit) / 2
    assert value[surrogate.LOG_WEIGHT] == pytest.approx(posterior - approximate, abs=1e-3)
