"""A wrong 8-bit copy would leave every move exact and only slow the chains, so it is tested by itself."""

import numpy as np
import pytest

from fastbvs.kernels.adaptive.targets.absorbed_effects import AbsorbedEffects, coarse_dots, residualise
from fastbvs.kernels.state import Effects
from fastbvs.sampling.methods import buffers


@pytest.mark.parametrize("rank", [1, 6, 37])
def test_its_products_are_near_the_exact_ones(rank):
    rng = np.random.default_rng(0)
    basis = (rng.normal(size=(rank, 640)) * 10 ** rng.uniform(-2, 2, (rank, 1))).astype("f4")
    coarse, out = buffers.coarse_basis(basis), np.zeros(64, "f4")
    for scale in (0, 1e-6, 1, 1e6):
        vector = (scale * (np.sign(basis[0]) + rng.normal(size=640))).astype("f4")
        coarse_dots(coarse, rank, vector, out)
        by_chance = basis.std(axis=1) * np.linalg.norm(vector)
        assert (np.abs(out[:rank] - basis @ vector) <= 0.04 * by_chance).all()


def test_a_column_loses_whole_effects_and_nearly_all_that_they_can_take():
    rng, (n, families, rank) = np.random.default_rng(0), (640, 64, 32)
    z = np.kron(np.eye(families), np.ones(n // families))
    genes = rng.normal(size=(2000, families)) @ z + 2 * rng.normal(size=(2000, n))
    _, lengths, directions = np.linalg.svd(genes / np.sqrt(5 * 2000), full_matrices=False)
    basis = (lengths[:rank, None] * directions[:rank]).astype("f4")
    effects = np.hstack([np.vstack([basis, z]), np.eye(rank + families)])  # as extended vectors
    metric = np.r_[np.ones(n), np.full(rank, 3.0), np.full(families, 10.0)]
    design = Effects(*[np.zeros(0)] * len(Effects._fields))._replace(
        starts=np.arange(0, n + 1, n // families),
        samples=np.arange(n),
        values=np.ones(n),
        owner=np.zeros(families),
    )
    absorbed = AbsorbedEffects(
        basis=basis,
        coarse=buffers.coarse_basis(basis),
        design=design,
        first=0,
        levels=rank,
        information=np.zeros(0),
        metric=metric.astype("f4"),
        variance=(1 / (effects**2 @ metric)).astype("f4"),
        profiled=np.array([rank]),
        along=np.zeros(rank + families, "f4"),
    )
    for gene in genes[:5]:
        column = np.pad(gene, (0, rank + families))
        left = column.astype("f4")
        residualise(absorbed, left, np.zeros_like(left))
        np.testing.assert_allclose(left, column + left[n:] @ effects, atol=1e-4)
        best = column - np.linalg.solve(effects * metric @ effects.T, effects * metric @ column) @ effects
        assert left**2 @ metric < 1.01 * best**2 @ metric
