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
    others: int = 0,
    repeat: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """X and y. The blocks come first in X, then `others` features that matter on their own, then noise.

    Noise that is repeated with the samples counts twice, and makes the posterior rugged. Without `repeat` it
    is rotated like the blocks, so that each rival prefers other noise features, as it would in real data.
    """
    rng, copies = np.random.default_rng(seed), len(blocks)
    signal, rest = rng.normal(size=samples // copies), rng.normal(size=(samples // copies, noise))
    y = 1.5 * signal + 0.8 * rest[:, :others].sum(axis=1) + rng.normal(size=len(signal)) > 0
    parts, (strong, weak) = [block(signal, rng) for block in blocks], np.hsplit(rest, [others])
    shift = 0 if repeat else weak.shape[1] // copies
    X = [np.hstack([*parts[k:], *parts[:k], strong, np.roll(weak, k * shift, axis=1)]) for k in range(copies)]
    return np.vstack(X), np.tile(y, copies).astype(int)
