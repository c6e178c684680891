"""`fastbvs demo`: the paper's method on simulated studies. A second demo replaces only the first's files."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from fastbvs.data.output import create_output
from fastbvs.discovery.folder import file_digest
from fastbvs.errors import InputError, note
from fastbvs.model.priors import Model
from fastbvs.prediction.classifier import fit_classifier
from fastbvs.prediction.metrics import evaluate
from fastbvs.report.page import Validation, write_report
from fastbvs.sampling.api import sample
from fastbvs.studies.simulation import beside_truth, simulate_realistic

FILES = ("run.h5", "model.json", "report.html")
VALIDATION = 88  # samples, as in the paper
SHOWN = 10  # features
LEDGER = ".fastbvs-demo"  # the digests of the files that a demo wrote, so that a changed one is the user's


def run_demo(
    out: Path, samples: int, features: int, seed: int, workers: int | None, force: bool, progress: bool
) -> str:
    """Write the `FILES`, and return what was found, in words."""
    with demo_folder(out, FILES, force) as scratch:
        trace_path, model_path, report_path = (scratch / name for name in FILES)
        data = simulate_realistic(samples, features, validation=VALIDATION, seed=seed)
        train = data.training
        note(
            f"Simulated {samples} samples × {features} features in {len(data.group_effects)} studies; "
            f"{len(data.coefficients)} features have an effect. The first run also compiles the sampler."
        )
        tables = (table[train] for table in (data.X, data.y, data.groups))
        trace = sample(*tables, model=Model(), workers=workers, seed=seed, out=trace_path, progress=progress)
        model = fit_classifier(trace, top=len(trace.select()) or None)  # the paper's first selection
        model.save(model_path)
        new = Validation(model.predict_proba(data.X[~train], data.groups[~train]), data.y[~train])
        write_report(report_path, trace, classifier=model, validation=new, title="Demo on simulated studies")
        genes = beside_truth(trace.summary(), data, SHOWN).to_string(na_rep="-", float_format="{:.3f}".format)
        judged = f"On {VALIDATION} new samples:\n{evaluate(new.probabilities, new.outcomes)}"
        parts = [genes, trace.diagnostics().verdict, str(model), judged]
    return "\n\n".join([*parts, "\n".join(str(out / name) for name in FILES)])


@contextmanager
def demo_folder(folder: Path, names: Sequence[str], force: bool = False) -> Iterator[Path]:
    """A scratch folder. If the block ends well, the files `names` move from there to `folder`."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the demo with -o.")
    _own_files(folder, names, force)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f"{LEDGER}-", dir=folder) as name:
        scratch = Path(name)
        yield scratch
        # Old and new are both listed before anything moves, so that a stop halfway leaves no stranger.
        digests = _own_files(folder, names, force) | {file_digest(scratch / name) for name in names}
        with create_output(folder / LEDGER, force=True) as stream:
            stream.writelines(f"{digest}\n" for digest in sorted(digests))
        for name in names:
            (scratch / name).replace(folder / name)


def _own_files(folder: Path, names: Sequence[str], force: bool) -> set[str]:
    """The digests of an earlier demo's files. Raises if anything else is in the way."""
    ledger, own = folder / LEDGER, set()
    known = ledger.read_text(encoding="utf-8", errors="replace").split() if ledger.is_file() else []
    for path in filter(Path.exists, (folder / name for name in names)):
        if not path.is_file():
            raise InputError(f"{path} is not an ordinary file. Name another folder with -o.")
        if (digest := file_digest(path)) in known:
            own.add(digest)
        elif not force:
            raise InputError(
                f"{path} is not as a demo wrote it. Name another folder with -o, or add --force."
            )
    return own
