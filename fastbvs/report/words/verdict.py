"""What the diagnostics say, in plain words. docs/diagnostics.md defines each of them."""

import re

import pandas as pd

from fastbvs.diagnostics.rivals import MOST_NAMED
from fastbvs.diagnostics.verdict import LEAST_CW_REL, LEAST_ESS, MOST_RHAT, Diagnostics, Fault
from fastbvs.phrases import listing
from fastbvs.trace.trace import Trace


def of_run(trace: Trace) -> str:
    """Whether the run is finished, and whether it has converged."""
    if trace.n_draws == 0:
        return "No draws yet: the run is still in burn-in. If it was stopped, use `fastbvs resume`."
    text = of_diagnostics(trace.diagnostics())
    if trace.finished:
        return text
    return f"The run is not finished: it is still going, or `fastbvs resume` will finish it.\n{text}"


def of_diagnostics(diagnostics: Diagnostics) -> str:
    """The status, its reasons, and what to do."""
    faults = diagnostics.faults
    if faults:
        reasons = "; ".join(_reason(fault, diagnostics) for fault in faults)
        text = f"Not converged: {reasons}. Do not rely on this gene list."
        if diagnostics.rivals["stuck"].any():
            text += " Any of those sets may be the right one."
        return f"{text} {_advice(diagnostics)}"
    differ = f"the chains rank different features first (CW_rel {diagnostics.cw_rel:.2f})"
    if diagnostics.ranking_is_open:
        return (
            f"Imprecise: {differ}, and no feature stands clear of the rest. Do not rely on this ranking. "
            f"{_advice(diagnostics)}"
        )
    if diagnostics.cw_rel < LEAST_CW_REL:
        mixing = "R-hat shows no fault"
        caution = f" Among features with like PIPs, {differ}, so their order means little."
    else:
        mixing = f"{_compared(diagnostics)} agree"
        caution = "" if diagnostics.chains > 1 else " One chain can miss a mode; use four to be sure."
    error = diagnostics.largest_error
    if not diagnostics.converged:
        return (
            f"Imprecise: {mixing}, but a PIP's Monte Carlo error reaches {error:.2g}, above "
            f"{diagnostics.precision:g}. {_advice(diagnostics)}"
        )
    return f"Converged: {mixing}, and every PIP's Monte Carlo error is at most {error:.2g}.{caution}"


def _compared(diagnostics: Diagnostics) -> str:
    return "the chains" if diagnostics.chains > 1 else "the halves of the only chain"


def _advice(diagnostics: Diagnostics) -> str:
    advice = f"Run longer with `fastbvs resume FILE --draws {diagnostics.advised_draws}`."
    if not diagnostics.adaptive:
        advice += " The default sampler, `sampler=Adaptive()`, usually needs far less time."
    return advice


def _reason(fault: Fault, diagnostics: Diagnostics) -> str:
    match fault:
        case Fault.FEW_DRAWS:
            return f"a chain has only {diagnostics.draws} draws"
        case Fault.STUCK_RIVALS:
            return _on_stuck(diagnostics.rivals)
        case Fault.HIGH_RHAT:
            rhat, parts = diagnostics.rhat, _compared(diagnostics)
            # A report shows the verdict, and a level may be a patient.
            worst = re.sub(r"^effect of (.*?)\[.*\]$", r"an effect of \1", str(rhat.idxmax()), flags=re.S)
            return f"{parts} disagree (R-hat is {rhat.max():.2f} for {worst}, above {MOST_RHAT})"
        case Fault.LOW_ESS:
            ess = diagnostics.parameters["ess"]
            return f"{ess.idxmin()} has only {ess.min():.0f} effective draws, below {LEAST_ESS}"
        case Fault.NEVER_MOVED:
            return "the only chain never changed its genes"


def _on_stuck(rivals: pd.DataFrame) -> str:
    named = [
        f"{{{listing(names, MOST_NAMED)}}} in {share:.0%}" if names else f"none of them in {share:.0%}"
        for names, share in zip(rivals["features"], rivals["share"], strict=True)
    ]
    return (
        "the sampler hardly moves between rival explanations, so their weights are unknown "
        f"({', '.join(named)} of the draws)"
    )
