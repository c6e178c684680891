"""Downloads, from a stand-in for GEO on the loopback interface."""

import gzip
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from fastbvs.data import load_dataset
from fastbvs.errors import InputError
from fastbvs.io import download
from tests.data.files import frame, series_matrix

PACKED = gzip.compress(series_matrix("GSE2109", frame(4, 3, prefix="GSM"), ["er: 0", "er: 1"] * 2).encode())
FILES = {
    "/series/GSE2nnn/GSE2109/matrix/": ["GSE2109"],
    "/series/GSEnnn/GSE77/matrix/": ["GSE77-GPL96", "GSE77-GPL97"],
}


@pytest.fixture(autouse=True)
def geo(tmp_path, monkeypatch):
    state = SimpleNamespace(requests=[], faults=[], listings=[], cache=tmp_path / "cache" / "geo")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.requests.append(self.path)
            folder, _, name = self.path.rpartition("/")
            names = [f"{name}_series_matrix.txt.gz" for name in FILES.get(folder + "/", [])]
            fault = state.faults.pop(0) if name and state.faults else None
            if isinstance(fault, tuple):
                self.send_response(fault[0])
                self.send_header("Retry-After", fault[1])
                return self.end_headers()
            if not names or isinstance(fault, int):
                return self.send_error(fault or 404)
            index = "".join(f'<a href="{name}">{name}</a>' for name in names).encode()
            body = b"<html>busy</html>" if fault == "page" else PACKED if name in names else index
            listing = state.listings.pop(0) if not name and state.listings else ""
            body = body if name else b"<html><pre>" + body + b"</pre></html>"
            self.send_response(200)
            if "no length" not in listing:
                self.send_header("Content-Length", str(len(body)))
            if "cut" in listing:
                body = body[: body.index(b"</a>")]
            self.end_headers()
            self.wfile.write(body[:30] if fault == "cut" else body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        monkeypatch.setenv("FASTBVS_GEO_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("FASTBVS_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda _: None))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield state
        server.shutdown()


def test_prepare_downloads_once(geo, cli, tmp_path):
    for folder in ("first", "second"):
        assert cli("prepare", "gse2109", "--outcome", "er", "-o", tmp_path / folder).code == 0
    assert len(geo.requests) == 2
    assert load_dataset(tmp_path / "second" / "train.tsv.gz").sheet["study"].tolist() == ["GSE2109"] * 4


@pytest.mark.parametrize("faults", [[503, "cut", "page"], [403]])
def test_passing_failures_are_retried(geo, faults):
    geo.faults = faults
    assert download.fetch_series("GSE2109").read_bytes() == PACKED


@pytest.mark.parametrize("fault", ["cut", "page", 403])
def test_a_failed_download_leaves_nothing_in_the_cache(geo, fault):
    geo.faults = [fault] * 9
    with pytest.raises(InputError, match="could not be downloaded"):
        download.fetch_series("GSE2109")
    assert len(geo.requests) == 1 + 4
    assert list(geo.cache.iterdir()) == []


def test_a_series_with_several_platforms_needs_one_named(geo):
    for accession in ("GSE77", "GSE77-GPL5"):
        with pytest.raises(InputError, match="GSE77-GPL96, GSE77-GPL97"):
            download.fetch_series(accession)
    assert download.fetch_series("GSE77-GPL97").read_bytes() == PACKED
    assert geo.requests[-1].endswith("/GSE77-GPL97_series_matrix.txt.gz")


@pytest.mark.parametrize("fault", ["cut", "cut, no length"])
def test_a_listing_that_is_cut_short_is_asked_for_again(geo, fault):
    geo.listings = [fault, "no length"]
    with pytest.raises(InputError, match="one matrix for each platform"):
        download.fetch_series("GSE77")
    geo.listings = [fault] * 4
    with pytest.raises(InputError, match="could not be downloaded"):
        download.fetch_series("GSE77")
    assert not geo.cache.exists()


def test_an_unknown_series_is_not_retried(geo):
    with pytest.raises(InputError, match="Check that GSE5 is right"):
        download.fetch_series("GSE5")
    assert len(geo.requests) == 1


def test_a_busy_server_is_given_the_time_that_it_asks_for(geo, monkeypatch):
    monkeypatch.setattr(download, "time", SimpleNamespace(sleep=(waits := []).append))
    geo.faults = [(503, "3600")]
    with pytest.raises(InputError, match="asks to wait for 3600 seconds"):
        download.fetch_series("GSE2109")
    geo.faults = [(429, "7"), (503, "soon")]
    assert download.fetch_series("GSE2109").read_bytes() == PACKED
    assert waits == [7]
