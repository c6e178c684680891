"""A wrong 8-bit copy would leave every move exact and only slow the chains, so it is tested by itself."""

import numpy as np
import pytest

from fastbvs.kernels.adaptive.targets.absorbed_effects import coarse_dots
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
