"""What round-off does to the reversibility of a move: `python -m bench.round_off`.

After an accepted swap, the reverse move is proposed with the same candidates. In exact arithmetic the two log
acceptance ratios add up to 0. The surrogate's inverse is first aged by a full period of updates.
"""

import numpy as np
import pandas as pd

from bench.chains import settled
from bench.common import breast, markdown, sized
from fastbvs import Adaptive, Model
from fastbvs.sampling.engine import advance
from fastbvs.sampling.methods.few_effects import EXACT_PERIOD, PERIOD
from tests.kernels.single_moves import Mover

BURN_IN, ROUNDS, MOVES = 400, sized(60, 2), 30


def defects(surrogate: bool) -> np.ndarray:
    rng, sums = np.random.default_rng(0), []
    engine, checkpoint = settled(breast(), Model(), Adaptive(), BURN_IN)
    checkpoint, _ = advance(engine, checkpoint, 2 * PERIOD - 1 if surrogate else 1)
    for _ in range(ROUNDS):
        checkpoint, _ = advance(engine, checkpoint, EXACT_PERIOD)
        mover = Mover(engine, checkpoint, surrogate)
        for _ in range(MOVES):
            if (move := mover.random_move(rng)).accepted and (reverse := mover.copy().undo(move)):
                sums.append(move.log_ratio + reverse.log_ratio)
    return np.array(sums)


def main() -> None:
    rows = {}
    for name in ("posterior", "surrogate"):
        sums = defects(name == "surrogate")
        sizes = np.quantile(abs(sums), [0.5, 0.99, 1])
        rows[name] = [len(sums), sums.mean(), sums.std() / np.sqrt(len(sums)), *sizes]
    columns = ["pairs", "mean", "its error", "median size", "99%", "largest"]
    print(markdown(pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("target")))


if __name__ == "__main__":
    main()
