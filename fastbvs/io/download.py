"""Fetch the series matrix of a GEO accession, and keep it for next time."""

import gzip
import os
import re
import time
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import platformdirs

from fastbvs.data.output import staged
from fastbvs.errors import InputError, note
from fastbvs.io import limits
from fastbvs.version import __version__

GEO_URL = "https://ftp.ncbi.nlm.nih.gov/geo"
PAUSES = (1.0, 4.0, 15.0)  # seconds before each new attempt
TIMEOUT = 60.0

_ACCESSION = re.compile(r"(GSE\d+)(?:-(GPL\d+))?", re.IGNORECASE)
_SUFFIX = "_series_matrix.txt.gz"
_CHUNK = 2**20
T = TypeVar("T")


def resolve_inputs(names: list[Path]) -> list[Path]:
    """Replace each accession by its downloaded file. A file of that name comes first."""
    return [
        fetch_series(str(name)) if _ACCESSION.fullmatch(str(name)) and not name.is_file() else name
        for name in names
    ]


def fetch_series(accession: str) -> Path:
    """The matrix of `GSE123`, or of one of its platforms, `GSE123-GPL96`.

    $FASTBVS_GEO_URL names a mirror, and $FASTBVS_CACHE the folder for the downloads.
    """
    accession = accession.upper()
    if not (parts := _ACCESSION.fullmatch(accession)):
        raise InputError(f"{accession!r} is not a GEO series, such as GSE2109 or GSE2109-GPL570.")
    series, platform = parts.groups()
    cache = Path(os.environ.get("FASTBVS_CACHE") or platformdirs.user_cache_dir("fastbvs")) / "geo"
    path = cache / (accession + _SUFFIX)
    if path.is_file():
        note(f"{accession}: using {path}, downloaded earlier.")
        return path
    base = os.environ.get("FASTBVS_GEO_URL", GEO_URL).rstrip("/")
    if not base.startswith(("https://", "http://")):
        raise InputError(f"FASTBVS_GEO_URL must start with https:// or http://, but is {base!r}.")
    # GEO files a series under its number with the last three digits as nnn.
    folder = f"{base}/series/GSE{series[3:-3]}nnn/{series}/matrix/"
    index = _request(folder, series, _read_listing)
    offered = sorted(set(re.findall(rf"({series}(?:-GPL\d+)?){re.escape(_SUFFIX)}", index)))
    if not offered:
        raise InputError(
            f"{series} has no series matrix at {folder}. Give its supplementary table as a file."
        )
    if accession not in offered and (platform or len(offered) > 1):
        problem = f"has no separate matrix for {platform}" if platform else "has one matrix for each platform"
        raise InputError(f"{series} {problem}. Name what you want in its place: {', '.join(offered)}.")
    url = folder + (accession if accession in offered else offered[0]) + _SUFFIX
    note(f"Downloading {url}")
    cache.mkdir(parents=True, exist_ok=True)
    _request(url, series, partial(_save, path))
    return path


def _request(url: str, series: str, use: Callable[[Any], T]) -> T:
    """Open `url` and `use` the response, starting again after a failure that may pass."""
    import urllib.error  # here, as every command asks for `resolve_inputs` and few download
    import urllib.request
    from http.client import HTTPException

    request = urllib.request.Request(url, headers={"User-Agent": f"fastbvs/{__version__}"})
    for pause in (*PAUSES, None):
        try:
            with urllib.request.urlopen(request, timeout=TIMEOUT) as response:
                return use(response)
        except urllib.error.HTTPError as error:
            error.close()
            if error.code == 404:
                raise InputError(f"{url} does not exist. Check that {series} is right, and public.") from None
            problem = str(error)
            # GEO answers 403 for a while when it is asked too often.
            if error.code < 500 and error.code not in (403, 408, 429):
                break
        except (OSError, EOFError, HTTPException, zlib.error) as error:
            problem = str(getattr(error, "reason", error))
        if pause is not None:
            note(f"{series}: {problem}; trying again in {pause:g} s.")
            time.sleep(pause)
    raise InputError(
        f"{url} could not be downloaded: {problem}. Try later, or fetch the file and give its path."
    )


def _read_listing(response: Any) -> str:
    """A listing that is cut short would hide platforms. With no length declared, its closing tag tells."""
    declared = response.length is not None or response.chunked
    page = response.read(_CHUNK).decode(errors="replace")
    opened = re.search(r"<(html|body|pre|table|ul)\b", page, re.IGNORECASE)
    unclosed = opened and f"</{opened[1].lower()}" not in page.lower()
    if response.length or response.read(1) or (unclosed and not declared):
        raise EOFError("the list of its files is cut short")
    return page


def _save(path: Path, response: Any) -> None:
    """Only a whole, valid file enters the cache."""
    limits.check_limit(path, response.length or 0, limits.MAX_BYTES, "bytes")
    with staged(path, force=True) as draft:
        with draft.open("wb") as file:
            while chunk := response.read(_CHUNK):
                file.write(chunk)
                limits.check_limit(path, file.tell(), limits.MAX_BYTES, "bytes")
        if response.length or not draft.stat().st_size:
            raise EOFError("the file is cut short")
        with gzip.open(draft) as packed:
            while packed.read(_CHUNK):
                limits.check_expansion(path, draft.stat().st_size, packed.tell())
