"""What `discover` says of every public set: `python -m bench.public_sets [SET ...] [--keep FOLDER]`.

All settings are the defaults, but that allele counts are not standardised within families, and that HDL
cholesterol is taken given sex. `--keep` keeps each set's folder, with its report.
"""

import argparse
import tempfile
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from bench.common import DATA, cpu_seconds, markdown, other_outcome, public_sets
from fastbvs.data import DataOptions, Recipe
from fastbvs.discovery import Discovery, Settings, discover
from fastbvs.report.words.findings import named_group

SYNOVIAL = "synovial"  # the two GEO series of the first worked example


def run(name: str, out: Path, seed: int) -> Discovery:
    if name == SYNOVIAL:
        files = [DATA / "formats" / f"GSE{number}_series_matrix.txt.gz" for number in (55235, 55457)]
        outcome = {"outcomes": ["disease state", "clinical status"], "positive": "rheumatoid arthritis"}
        options = DataOptions(**outcome, recipe=Recipe(log2=True, min_level=6))
    else:
        files, sheet = [DATA / name / "expression.tsv.gz"], DATA / name / "samples.tsv"
        options = DataOptions(
            sheets=sheet,
            groups=["study"] * (pd.read_csv(sheet, sep="\t")["study"].nunique() > 1),
            covariates=["sex"] * (name == "cont_mice_hdl"),
            **other_outcome(name) or {"outcomes": "outcome"},
        )
    settings = Settings(standardize="mice" not in name, seed=seed)
    found = discover(files, options, out, settings, force=True, progress=False)
    (out / "printed.txt").write_text(f"{found}\n", encoding="utf-8")
    return found


def describe(found: Discovery) -> dict[str, Any]:
    signature = found.validation.summary().loc["signature"].iloc[-1]
    pip = found.trace.inclusion_probabilities()
    return {
        "verdict": found.trace.diagnostics().status,
        "draws a chain": found.trace.n_draws,
        "first": f"{pip.idxmax()} {pip.max():.2f}",
        "selected": ", ".join(named_group(group, None) for group in found.findings.needed),
        "markers": int(found.findings.markers["marker"].sum()),
        "beats chance": any(found.validation.against_chance(who).better for who in ("signature", "average")),
        "signature's concordance": signature.get("auc", signature.get("concordance")),
        "its errors": f"{signature['errors'] / signature['samples']:.1%}" if "errors" in signature else "",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", help="by default all")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path)
    options, rows = parser.parse_args(), {}
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        (folder := options.keep or Path(scratch)).mkdir(exist_ok=True)
        for name in options.sets or [*public_sets(), SYNOVIAL]:
            found, seconds = cpu_seconds(run, name, folder / name, options.seed)
            rows[name] = describe(found) | {"CPU s": seconds}
            print(name, *rows[name].values(), sep="; ", flush=True)
    print("\n" + markdown(pd.DataFrame(rows).T.rename_axis("data")))


if __name__ == "__main__":
    main()
