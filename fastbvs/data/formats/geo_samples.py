"""What GEO says of its samples, as the columns of a sheet."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable

from fastbvs.data.text.labels import fold

_KEY = r"\s*([^\W\d][^:;,|=]{0,60})"
_AFTER_SEMICOLON = re.compile(rf";(?={_KEY}:(?!//))")
_AFTER_COMMA = re.compile(rf"[,|](?={_KEY}:\s)")


def describe_samples(attributes: Iterable[tuple[str, list[str]]], count: int) -> dict[str, list[str]]:
    """From attributes, each with one entry for each sample. Every characteristic becomes a column."""
    characteristics: dict[str, list[list[str]]] = defaultdict(lambda: [[] for _ in range(count)])
    others: dict[str, list[list[str]]] = defaultdict(lambda: [[] for _ in range(count)])
    spellings: dict[str, str] = {}
    for key, cells in attributes:
        if not key.startswith("characteristics"):
            for sample, cell in enumerate(cells):
                if cell and not key.startswith("contact_"):
                    others[key][sample].append(cell)
            continue
        channel = "" if key.endswith("ch1") else key.removeprefix("characteristics")
        for sample, pairs in enumerate(_unpack(cells)):
            # Samples list their characteristics in any order, so the key counts and the line does not.
            for name, value in pairs:
                if name:
                    spelling = spellings.setdefault(fold(name + channel), name + channel)
                    characteristics[spelling][sample].append(value)
                elif value:
                    others[key][sample].append(value)
    columns = characteristics | {f"sample_{key}" if key in spellings else key: others[key] for key in others}
    return {name: list(map(_joined, column)) for name, column in columns.items()}


def _unpack(cells: list[str]) -> list[list[tuple[str, str]]]:
    """Each cell's keys and values, of which older records pack several into one. Plain text has no key."""
    # Commas are common in prose, so they part keys only where most samples have the key.
    shared = Counter(
        fold(key) for cell in cells if "," in cell or "|" in cell for key in _AFTER_COMMA.findall(cell)
    )

    def part(comma: re.Match[str]) -> str:
        return ";" if 2 * shared[fold(comma[1])] > len(cells) else comma[0]

    def pairs(cell: str) -> list[tuple[str, str]]:
        if ":" not in cell and "=" in cell and _is_equations(cell):
            # The whole text stays too, as it may be a label such as "dose=5".
            return [("", cell), *pairs(re.sub("[;,]", ";", cell).replace("=", ":"))]
        pieces = _AFTER_SEMICOLON.split(_AFTER_COMMA.sub(part, cell))[::2]
        if len(pieces) > 1:
            pieces = [piece.strip("; ") for piece in pieces]
        parts = (piece.partition(":") for piece in pieces)
        return [
            (name.strip(), value.strip()) if colon and name.strip() else ("", name + colon + value)
            for name, colon, value in parts
        ]

    return list(map(pairs, cells))


def _is_equations(cell: str) -> bool:
    return all(re.fullmatch(rf"{_KEY}=[^=]*", piece) for piece in re.split("[;,]", cell.rstrip("; ")))


def _joined(values: list[str]) -> str:
    """A value that a sample lists twice counts once."""
    if len(values) == 1:
        return values[0]
    distinct: dict[str, str] = {}
    for value in filter(None, values):
        distinct.setdefault(fold(value), value)
    return "; ".join(distinct.values())
