"""Problems with rival explanations, whose answers are known by symmetry.

Each rival is a block of features that carries the same signal. The samples are repeated with the blocks
rotated, so the likelihood cannot tell the rivals apart, and only their prior weights differ.
"""

from collections.abc import Callable

import numpy as np

Block = Callable[[np.ndarray, np.random.Generator], np.ndarray]  # from the signal, samples × features


def cancelling(size: int, share: float = 0.05) -> Block:
    """Features that predict only together: each is mostly noise, which cancels in their sum."""

    def block(signal: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        noise = rng.normal(size=(len(signal), size))
        contrasts = (noise - noise.mean(axis=1, keepdims=True)) * np.sqrt(size / (size - 1))
        blurred = signal + 0.3 * rng.normal(size=len(signal))
        return np.sqrt(1 - share) * contrasts + np.sqrt(share) * blurred[:, None]

    return block


def rival_data(
    blocks: list[Block],
    seed: int,
    samples: int = 500,
    noise: int = 5000,
    rotated: bool = True,
    others: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """X and y. The blocks come first in X, then `others` features that matter on their own, then noise."""
    rng, copies = np.random.default_rng(seed), len(blocks) if rotated else 1
    signal, rest = rng.normal(size=samples // copies), rng.normal(size=(samples // copies, noise))
    y = 1.5 * signal + 0.8 * rest[:, :others].sum(axis=1) + rng.normal(size=len(signal)) > 0
    parts = [block(signal, rng) for block in blocks]
    X = np.vstack([np.hstack([*parts[turn:], *parts[:turn], rest]) for turn in range(copies)])
    return X, np.tile(y, copies).astype(int)
