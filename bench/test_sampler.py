"""Each kernel and the whole sampler beside plain NumPy: n = 497, p = 19384, d = 30, 5 swaps, one core."""

import time
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import linalg, special

from bench.baseline import SIZE, STEPS, SWAPS, Baseline
from bench.chains import settled
from bench.common import TINY, paper_sized, sized
from fastbvs import Adaptive, Baragatti, Model
from fastbvs.kernels.compiler.decorators import kernel
from fastbvs.kernels.gibbs import coefficients, latent, predictor, random_effects, variances
from fastbvs.kernels.given_latent import baragatti
from fastbvs.kernels.likelihoods import probit
from fastbvs.kernels.linalg import qr_updates as qr
from fastbvs.sampling.chain.buffers import new_work
from fastbvs.sampling.checkpoint import restore
from fastbvs.sampling.engine import advance
from fastbvs.sampling.methods.given_latent import factors_of

ROUNDS, ROUND_SECONDS = 9, 0.15


def compare(benchmark, ours, plain, each, unit, least=1):
    """Time `ours(count)` and `plain()` in alternation, since a shared machine's speed drifts.

    Ours must be more than `least` times as fast.
    """

    def seconds(work, count):
        start = time.process_time()
        work(count)
        return (time.process_time() - start) / count

    def repeat_plain(count):
        for _ in range(count):
            plain()

    ours(1)
    if TINY:
        plain()
        return
    counts = [
        max(1, int(ROUND_SECONDS / seconds(work, trial))) for work, trial in ((ours, 200), (repeat_plain, 5))
    ]
    tuned, baseline = [], []
    benchmark.pedantic(
        lambda: tuned.append(seconds(ours, counts[0])),
        setup=lambda: baseline.append(seconds(repeat_plain, counts[1])),
        rounds=ROUNDS,
    )
    ratio, (tuned, baseline) = (
        np.median(np.divide(baseline, tuned)),
        np.median([tuned, baseline], axis=1) * 1e6 / each,
    )
    benchmark.extra_info.update(microseconds=tuned, baseline_microseconds=baseline, ratio=ratio)
    print(f"\n{benchmark.name}: {tuned:.3g} µs {unit}, NumPy {baseline:.3g} µs, {ratio:.3g}×")
    assert ratio > least


def looped(step, *arguments):
    """Repeat a kernel in compiled code, so that Python's cost of calling it is not timed.

    The loop is a kernel too. Under a plain `numba.njit`, loops with branches would not be vectorised as they
    are in a sampler.
    """

    @kernel
    def loop(count, arguments):
        for _ in range(count):
            step(*arguments)

    return lambda count: loop(count, arguments)


def running(engine, checkpoint):
    def go(count):
        checkpoint.update(advance(engine, checkpoint, count)[0])

    return go


@pytest.fixture(scope="module")
def plain():
    return Baseline(paper_sized())


@pytest.fixture
def chain():
    engine, checkpoint = settled(paper_sized(), SETTINGS["paper"], Baragatti(SWAPS, STEPS), sized(2000, 20))
    problem, (arrays, state, rng) = engine.problem, restore(checkpoint)
    work, factors = new_work(problem), factors_of(arrays)
    predictor.set_residual(problem, state, work)
    predictor.set_fit(problem.data, state, work)
    return SimpleNamespace(**locals())


SETTINGS = {
    "paper": Model(SIZE, intercept=False),
    "intercept": Model(SIZE),
    "ridge": Model(SIZE, intercept=False, ridge=1.0),
    "intercept and ridge": Model(SIZE, ridge=1.0),
}


@pytest.mark.parametrize("setting", SETTINGS)
def test_whole_sampler(benchmark, plain, setting):
    """The baseline has no ridge, which would make it slower."""
    ours = running(*settled(paper_sized(), SETTINGS[setting], Baragatti(SWAPS, STEPS), sized(2000, 20)))
    compare(benchmark, ours, plain.iterate, STEPS, "a proposal", least=10 if SETTINGS[setting].ridge else 20)


def test_whole_adaptive_sampler(benchmark, plain):
    """For scale: a draw of `Adaptive` is 30 moves, and one of the paper's sampler is 500 proposals."""
    ours = running(*settled(paper_sized(), Model(SIZE), Adaptive(), 400))
    compare(benchmark, ours, plain.iterate, 1, "a draw")


def test_subset(benchmark, chain, plain):
    c, search = chain, chain.engine.method.search(chain.problem, chain.engine.compact)

    @kernel
    def step(problem, state, factors, search, work, rng):
        # Against one L for ever, γ would settle and every score would come from the cache.
        predictor.set_residual(problem, state, work)
        baragatti.draw_subset(problem, state, factors, search, work, rng)
        coefficients.draw_coefficients(problem, state, factors.posterior.inverse, work, rng)
        latent.draw_latent(problem, state, work, rng)

    ours = looped(step, c.problem, c.state, c.factors, search, c.work, c.rng)
    compare(benchmark, ours, plain.draw_subset, STEPS, "a proposal", least=20)


def test_coefficients(benchmark, chain, plain):
    c = chain
    ours = looped(
        coefficients.draw_coefficients, c.problem, c.state, c.factors.posterior.inverse, c.work, c.rng
    )
    compare(benchmark, ours, plain.draw_coefficients, 1, "a draw")


@pytest.mark.parametrize(
    "step",
    [variances.draw_variances, latent.draw_latent, random_effects.draw_effects],
    ids=lambda step: step.__name__,
)
def test_step(benchmark, chain, plain, step):
    ours = looped(step, chain.problem, chain.state, chain.work, chain.rng)
    compare(benchmark, ours, getattr(plain, step.__name__), 1, "a draw")


def test_qr_swap(benchmark, chain, plain):
    @kernel
    def swap(factor, columns, order, turn, scratch):
        qr.delete_column(factor, SIZE, SIZE // 2, columns.shape[1])
        turn[0] = (turn[0] + 1) % order.size
        qr.append_column(factor, SIZE - 1, columns[order[turn[0]]], 0.0, scratch)

    def scipy_swap():
        q, r = linalg.qr_delete(*factors, SIZE // 2, which="col", check_finite=False)
        linalg.qr_insert(q, r, plain.rows[0], SIZE - 1, which="col", check_finite=False)

    columns, factors = chain.problem.data.columns, linalg.qr(plain.rows[1 : SIZE + 1].T, mode="economic")
    order = np.setdiff1d(np.arange(len(columns)), chain.state.selected)
    ours = looped(swap, chain.factors.posterior, columns, order, np.zeros(1, int), chain.work.short[0])
    compare(benchmark, ours, scipy_swap, 1, "a column")


def test_log_likelihood(benchmark, chain, plain):
    eta = chain.work.fit.astype(np.float32)
    ours = looped(probit.log_likelihood, chain.problem.likelihood, eta, chain.work)
    margin = chain.work.fit[: len(plain.sign)]
    compare(benchmark, ours, lambda: special.log_ndtr(plain.sign * margin).sum(), 1, "a call")
