"""Ids: what kind they are, and how they are matched once another program has altered them.

A program may add a version, rename ids as R does, or make file names of them. Such ids are matched only one
to one. Leading zeros always count, since 01 and 1 may be two samples.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import partial

from fastbvs.io.text.labels import fold, match_names
from fastbvs.io.text.numbers import is_word
from fastbvs.phrases import counted, listing

# Only these databases: the genes AC000061.1 and AC000061.2 are not versions of one another.
_VERSION = re.compile(r"^(ens[a-z]*\d{6,}|[nx][mrp]_\d+|uc\d{3}[a-z]{3})\.\d+(_\d+)?(?=$|_par_y)")
_EXTENSIONS = re.compile(
    r"([._]?(aligned|readspergene)\..*"
    r"|(\.(cel|chp|idat|gpr|[bs]am|cram|f(ast)?q|txt|[tc]sv|tab|sf|counts?|results|gz|bz2|xz|zip))+)$"
)
_R_PREFIX = re.compile(r"^x(?=[\d\W_])")
_R_NAME = re.compile(r"[\w.]+")
_PUNCTUATION = re.compile(r"[\W_]")
_TCGA_VIAL = re.compile(r"^(tcga\W\w\w\W\w{4}\W\d\d)(?=[a-z])")
_TCGA_PATIENT = re.compile(r"tcga\W\w\w\W\w{4}")
# The GDC's sample types 10 to 19 are normal tissue, and 20 a control.
_NORMAL_BARCODE = re.compile(r"(tcga\W\w\w\W\w{4}|target\W\d\d\W\w{6})\W(1\d|20)([a-z]?$|[a-z]?\W)")
_JOINED = re.compile(r"([^|\s]+)\|([^|\s]+)(?:\|.*)?|(\S+) \((\d+|ENS\S+)\)|(ENSG[\d.]+)[_:]([A-Za-z]\S*)")
_PATIENT_HEADING = re.compile(r"patient|subject|donor|participant|individual")
_MOST_WORDS = 40  # of a path; the search for an id within it is quadratic in them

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


def match_feature_ids(wanted: Sequence[str], available: Sequence[str]) -> list[int]:
    """The position of each wanted feature among those available, or -1."""
    found = match_names(wanted, available)
    _match_by(lambda name: _VERSION.sub(r"\1", fold(name)), wanted, available, found)
    _match_renamed(fold, wanted, available, found)
    for end in (0, -1):  # TP53|7157 is TP53, and also 7157
        _match_by(partial(_part_of_id, end), wanted, available, found, _one_is_plain)
    return found


def id_parts(name: str) -> list[str]:
    """The names that an id such as `TP53|7157` or `TP53 (7157)` joins, or else the id alone."""
    joined = _JOINED.fullmatch(name)
    return [part for part in joined.groups() if part] if joined else [name]


def _part_of_id(end: int, name: str) -> str:
    return _VERSION.sub(r"\1", fold(id_parts(name)[end]))


def _one_is_plain(*names: str) -> bool:
    return not all(map(_JOINED.fullmatch, names))


def is_normal_barcode(sample: str) -> bool:
    return bool(_NORMAL_BARCODE.search(sample.casefold()))


def match_sample_ids(wanted: Sequence[str], available: Sequence[str]) -> list[int]:
    """The position of each wanted sample among those available, or -1."""
    found = match_names(wanted, available)
    _match_by(_stem, wanted, available, found)
    _match_renamed(_stem, wanted, available, found)
    # Where other ids agree as they stand, S1_repeat is another sample than S1.
    files_only = max(found, default=-1) >= 0
    for form in (_stem, fold):  # the id may be the name of a folder
        if -1 not in found:
            break
        for at, other in _within(form, wanted, available, found, files_only):
            found[at] = other
        for other, at in _within(form, available, wanted, _invert(found, len(available)), files_only):
            found[at] = other
    return found


def match_patients(samples: Sequence[str], ids: Sequence[str], heading: str) -> list[int]:
    """Like `match_sample_ids`, but a patient's id also serves every sample whose id starts with it.

    The ids are patients' if their `heading` says so, or if they are TCGA's.
    """
    found = match_sample_ids(samples, ids)
    if -1 not in found:
        return found
    headed = _PATIENT_HEADING.search(heading.casefold())
    places: dict[tuple[str, ...], int] = {}
    for at, name in enumerate(ids):
        if headed or _TCGA_PATIENT.fullmatch(fold(name)):
            words = _words(fold(name))
            places[words] = -1 if words in places else at
    for at, sample in enumerate(samples):
        if places and found[at] < 0:
            words = _words(_stem(sample))
            starts = (words[:count] for count in range(len(words) - 1, 0, -1))
            found[at] = next((places[start] for start in starts if start in places), -1)
    return found


def describe_altered(wanted: Sequence[str], available: Sequence[str], found: Sequence[int]) -> str:
    """A phrase on the ids that were matched though they differ; empty if there are none."""
    if wanted == available:
        return ""
    pairs = [(name, available[at]) for name, at in zip(wanted, found, strict=True) if at >= 0]
    pairs = [(name, other) for name, other in pairs if name != other and fold(name) != fold(other)]
    if not pairs:
        return ""
    name, other = pairs[0]
    return f"{counted(len(pairs), 'id')} matched one to one in another form, as {name!r} to {other!r}"


def explain_unmatched(absent: Sequence[str], ids: Iterable[str]) -> str:
    """A sentence on the first sample that nearly has a match; empty if none has."""

    def core(name: str) -> tuple[str, ...]:
        return tuple(word.lstrip("0") for word in _words(re.sub(r"\.0$", "", _stem(name))))

    known = {core(name): name for name in ids}
    claims: dict[str, list[str]] = {}
    for sample in absent:
        words = core(sample)
        runs = (run for n in range(len(words), 0, -1) for run in (words[:n], words[-n:]))
        # A number at the end of a name is in the sheet by chance.
        likely = (run for run in runs if run[0] == words[0] or is_word("".join(run)))
        if near := next((run for run in likely if run in known), ()):
            claims.setdefault(known[near], []).append(sample)
    if not claims:
        return ""
    name, samples = next(iter(claims.items()))
    if len(samples) > 1:
        return (
            f" There are several columns for {name!r} ({listing(samples, 3)}), but ids are matched only one "
            "to one. If they are kinds of value, choose one with `layer=` and the words that mark it."
        )
    return (
        f" {samples[0]!r} is nearly {name!r}, but ids are matched only one to one, and leading zeros, which "
        "spreadsheets drop, count."
    )


def _stem(name: str) -> str:
    """A file's name without its folder and extensions. Any other id stays whole, also if it has a slash."""
    name = fold(name)
    bare = _EXTENSIONS.sub("", name)
    return name if bare == name else re.split(r"[/\\]", bare)[-1] or name


def _words(name: str) -> tuple[str, ...]:
    name = _TCGA_VIAL.sub(r"\1-", _R_PREFIX.sub("", name))
    return tuple(filter(None, _PUNCTUATION.split(name)))[-_MOST_WORDS:]


def _invert(found: list[int], size: int) -> list[int]:
    inverse = {other: at for at, other in enumerate(found)}
    return [inverse.get(other, -1) for other in range(size)]


def _match_by(
    key: Callable[[str], str],
    wanted: Sequence[str],
    available: Sequence[str],
    found: list[int],
    allowed: Callable[[str, str], object] = lambda *_: True,
) -> None:
    """Fill in `found` where one id on each side has the same key."""
    taken = set(found)
    if -1 not in taken or len(taken) > len(available):
        return
    keys, others = list(map(key, wanted)), list(map(key, available))
    uses, places = Counter(keys) + Counter(others), {other: at for at, other in enumerate(others)}
    for at, own in enumerate(keys):
        other = places.get(own, -1)
        if found[at] < 0 and other not in taken and uses[own] == 2 and allowed(wanted[at], available[other]):
            found[at] = other


def _match_renamed(
    form: Callable[[str], str], wanted: Sequence[str], available: Sequence[str], found: list[int]
) -> None:
    """R puts X before a digit, and dots for punctuation. One id must be of R's kind: A+ is not A-."""
    _match_by(
        lambda name: _PUNCTUATION.sub(".", _R_PREFIX.sub("", form(name))),
        wanted,
        available,
        found,
        lambda *names: any(_R_NAME.fullmatch(form(name)) for name in names),
    )


def _within(
    form: Callable[[str], str], long: Sequence[str], short: Sequence[str], found: list[int], files_only: bool
) -> list[tuple[int, int]]:
    """Pairs of positions, where a short id is a run of whole words in a long one, and in no other."""
    if -1 not in found:
        return []
    places: dict[tuple[str, ...], int] = {}
    for at, words in enumerate(_words(_stem(name)) for name in short):
        places[words] = -1 if words in places else at
    # For each word at which an id can start: the longest short id that starts there, in each long one.
    claims: dict[int, dict[int, int]] = {}
    openings = {words[0] for words in places if words}
    for at, words in enumerate(_words(form(name)) for name in long):
        for start in (start for start, word in enumerate(words) if word in openings):
            for run in (words[start:stop] for stop in range(len(words), start, -1)):
                text = "".join(run)
                # A letter or a small number, such as an age, turns up in names by chance.
                chance = (len(text) < 3 or start > 0) if text.isdecimal() else len(text) < 2
                if run in places and not chance and (len(run) < len(words) or found[at] >= 0):
                    claims.setdefault(start, {})[at] = places[run]
                    break
    # One program made all the names, so the id has one place in them. S3 in A_S3_L001 is a sequencer's.
    if not claims:
        return []
    best = claims[max(claims, key=lambda start: (len(set(claims[start].values())), -start))]
    uses, taken = Counter(best.values()), set(found)
    return [
        (at, other)
        for at, other in best.items()
        if found[at] < 0
        and other not in taken
        and uses[other] == 1
        and (not files_only or _EXTENSIONS.search(fold(long[at])))
    ]


def id_kind(names: Sequence[str]) -> str | None:
    """The kind of most of the ids, in words; None if it cannot be told."""
    some = names[:: max(1, len(names) // 50)]
    for kind, form in _KINDS.items():
        if 2 * sum(bool(re.fullmatch(form, name, re.IGNORECASE)) for name in some) > len(some):
            return kind
    return "gene symbols" if len(_COMMON_GENES.intersection(map(str.upper, names))) > 1 else None
