"""What kind of thing a list of ids names, from the look of the ids."""

import re
from collections.abc import Sequence

_KINDS = {
    "Ensembl ids": r"ENS[A-Z]*\d{6,}.*",
    "Affymetrix probesets": r".+_[as]t",
    "Illumina probes": r"ILMN_\d+|cg\d{8}",
    "Agilent probes": r"A_\d\d_P\d+",
    "RefSeq ids": r"[NX][MR]_\d+(\.\d+)?",
    "sample ids": r"GSM\d+.*|[SED]R[RXS]\d{5,}.*|(TCGA|TARGET|GTEX)[-.].+|(sample|patient)[\W_]?\d+",
}
# Symbols have no form, but nearly every table of them has some of these.
_COMMON_GENES = frozenset({"A2M", "ACTB", "BRCA1", "CD4", "EGFR", "ESR1", "GAPDH", "MYC", "TP53", "VIM"})


def id_kind(names: Sequence[str]) -> str | None:
    """The kind of most of the ids, in words; None if it cannot be told."""
    some = names[:: max(1, len(names) // 50)]
    for kind, form in _KINDS.items():
        if 2 * sum(bool(re.fullmatch(form, name, re.IGNORECASE)) for name in some) > len(some):
            return kind
    return "gene symbols" if len(_COMMON_GENES.intersection(map(str.upper, names))) > 1 else None
