"""What is known of a file before it is read."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from fastbvs.data.text.id_matching import match_sample_ids
from fastbvs.data.text.labels import fold, match_names, suggestion
from fastbvs.errors import InputError, note, warn
from fastbvs.phrases import listing


@dataclass(frozen=True)
class Hints:
    """What is known from elsewhere, and tells which way round a plain table is and which values to take."""

    samples: Collection[Collection[str]] = ()  # each may be the sample ids, as any column of a sheet may
    features: Collection[str] = ()
    columns: Collection[str] = ()  # the outcome and the like, to be looked for in the table itself
    layer: str | None = None  # the one that the user names
    trained_layer: str | None = None  # the one that a model was trained on

    def listed(self, names: Sequence[str], altered: bool = False) -> set[str]:
        """Those of `names` that are in the column of a sheet that holds most of them."""
        if not self.samples:
            return set()
        keys = {fold(name): name for name in names if name}
        if altered:
            given = list(keys.values())
            matches = (match_sample_ids(given, list(dict.fromkeys(column))) for column in self.samples)
            return max(({given[i] for i, at in enumerate(found) if at >= 0} for found in matches), key=len)
        return {
            keys[key] for key in max((keys.keys() & map(fold, set(ids)) for ids in self.samples), key=len)
        }

    def choose_layer(self, path: Path, layers: Sequence[str]) -> tuple[str, str | None]:
        """The set of values to read, by default the first; and its name again if it was asked for."""
        if wanted := self.layer or self.trained_layer:
            if (at := match_names([wanted], layers)[0]) >= 0:
                note(f"{path}: reading the values of {layers[at]!r}.")
                return layers[at], layers[at]
            if self.layer:
                raise InputError(f"{path} has no layer {wanted!r}. {suggestion(wanted, layers)}")
            warn(f"{path} has no layer {wanted!r}, on which the model was trained. {layers[0]!r} is read.")
        elif len(layers) > 1:
            note(f"{path}: reading {layers[0]!r}, not {listing(layers[1:])}. For another, give --layer.")
        return layers[0], None
