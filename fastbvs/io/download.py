"""Fetch the series matrix of a GEO accession, and keep it for next time."""

import gzip
import os
import re
import tempfile
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import platformdirs

from fastbvs.errors import InputError, note
from fastbvs.io import limits
from fastbvs.version import __version__

GEO_URL = "https://ftp.ncbi.nlm.nih.gov/geo"

_ACCESSION = re.compile(r"(GSE\d+)(?:-(GPL\d+))?", re.IGNORECASE)
_SUFFIX = "_series_matrix.txt.gz"
_RETRIES = 3
_TIMEOUT, _LONGEST_WAIT = 60, 300  # seconds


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
    parts = _ACCESSION.fullmatch(accession)
    if not parts:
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
    offered = _list_matrices(folder, series)
    if accession not in offered and (platform or len(offered) > 1):
        problem = f"has no separate matrix for {platform}" if platform else "has one matrix for each platform"
        raise InputError(f"{series} {problem}. Name what you want in its place: {', '.join(offered)}.")
    url = folder + (accession if accession in offered else offered[0]) + _SUFFIX
    note(f"Downloading {url}")
    _download(url, path, series, _check_matrix)
    return path


def _list_matrices(folder: str, series: str) -> list[str]:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "listing")
        _download(folder, path, series, _check_listing)
        page = path.read_text(encoding="utf-8", errors="replace")
    offered = sorted(set(re.findall(rf"({series}(?:-GPL\d+)?){re.escape(_SUFFIX)}", page)))
    if not offered:
        raise InputError(
            f"{series} has no series matrix at {folder}. Give its supplementary table as a file."
        )
    return offered


def _download(url: str, path: Path, series: str, check: Callable[[Path], None]) -> None:
    """The file takes its name only once it passes `check`. If that raises ValueError, pooch tries again."""
    import pooch  # here, as every command asks for `resolve_inputs` and few download

    get = pooch.HTTPDownloader(timeout=_TIMEOUT, headers={"User-Agent": f"fastbvs/{__version__}"})

    def download(url: str, draft: str, _: object) -> None:
        try:
            get(url, draft, None)
        except OSError as error:
            response = getattr(error, "response", None)
            if response is not None and response.status_code == 404:
                raise FileNotFoundError(url) from None  # which is not tried again
            if response is not None and "Retry-After" in response.headers:
                _wait(response.headers["Retry-After"])
            raise
        check(Path(draft))

    pooch.get_logger().setLevel("WARNING")
    files = pooch.Pooch(path.parent, "", {path.name: None}, {path.name: url}, retry_if_failed=_RETRIES)
    try:
        files.fetch(path.name, downloader=download)
    except FileNotFoundError:
        raise InputError(f"{url} does not exist. Check that {series} is right, and public.") from None
    except (OSError, ValueError) as error:
        raise InputError(
            f"{url} could not be downloaded: {error}. Try later, or fetch the file and give its path."
        ) from None


def _wait(retry_after: str) -> None:
    """As long as a busy server asks. Past the limit it is an error, which pooch does not try again."""
    from urllib3.exceptions import InvalidHeader
    from urllib3.util import Retry

    with suppress(InvalidHeader):
        seconds = Retry().parse_retry_after(retry_after)
        if seconds > _LONGEST_WAIT:
            raise TimeoutError(f"the server asks to wait for {seconds:.0f} seconds") from None
        note(f"The server is busy, and asks to wait for {seconds:.0f} seconds.")
        time.sleep(seconds)


def _check_listing(path: Path) -> None:
    """A listing that is cut short would hide platforms."""
    page = path.read_text(encoding="utf-8", errors="replace").lower()
    opened = re.search(r"<(html|body|pre|table|ul)\b", page)
    if opened and f"</{opened[1]}" not in page:
        raise ValueError("the list of its files is cut short")


def _check_matrix(path: Path) -> None:
    """A compressed file is whole if it expands to its end. A busy server sends a page in its place."""
    try:
        with gzip.open(path) as file:
            while file.read(2**20):
                limits.check_expansion(path, path.stat().st_size, file.tell())
    except (OSError, EOFError, zlib.error):
        raise ValueError("the file is cut short or damaged") from None
    if not path.stat().st_size:
        raise ValueError("the file is empty")
