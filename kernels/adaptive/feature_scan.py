"""Look at every feature once, for the proposals that burn-in learns."""

import math

from ..compiler.decorators import kernel
from ..linalg.inverse_factor import times
from ..linalg.qr_updates import ridge_of
from ..simd.products import dot
from ..state import Array, Problem, State, Work
from .exact.posterior import Frame, factorise_frame, gather
from .exact.slot_updates import CURVED, FIT, PRIOR_FIT, open_slot, score_feature
from .multiple_try import Tuning


@kernel
def _largest_overlap(frame: Frame, root: Array, count: int, coordinates: Array, precisions: Array) -> float:
    """The most that a feature's squared residual would grow if one selected feature left."""
    regression, largest = frame.short[CURVED], 0.0
    times(root, count, coordinates, regression)
    for i in range(frame.shared, count):
        largest = max(largest, regression[i] ** 2 * precisions[i])
    return largest


@kernel
def survey_features(
    problem: Problem, state: State, sampler: tuple[Tuning, Frame], work: Work, out: Array
) -> None:
    """Fill three rows of `out`, with a column for each feature.

    They are its v and the share of its prior precision that is left, if it took the slot of the selected
    feature most like it; and roughly its log Bayes factor, if it were added.
    """
    (tuning, frame), curved, plain = sampler, work.short[0], work.short[1]
    count = frame.shared + state.size[0]
    gather(frame, problem, state, tuning.curvature, work)
    factorise_frame(frame, problem, state, work)
    for i in range(count):
        curved[i] = 1.0 / dot(frame.root[i], frame.root[i], count)
        plain[i] = 1.0 / dot(frame.prior_root[i], frame.prior_root[i], count)
    open_slot(frame, problem, tuning, (count + 1, count, -1), work)
    for feature in range(out.shape[1]):
        precision, ratio, score = score_feature(frame, problem, tuning, (count + 1, count, feature), work)
        prior = precision * ratio + _largest_overlap(
            frame, frame.prior_root, count, frame.short[PRIOR_FIT], plain
        )
        out[0, feature] = precision + _largest_overlap(frame, frame.root, count, frame.short[FIT], curved)
        out[1, feature] = prior / (frame.shrink[0] + ridge_of(problem.prior.ridge, feature, 1.0))
        out[2, feature] = 0.5 * (score**2 + math.log(ratio))
