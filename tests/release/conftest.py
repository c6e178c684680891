import shutil
from pathlib import Path

import pytest


@pytest.fixture
def released(tmp_path, monkeypatch):
    """Work in a copy of the files that 0.1.0 wrote."""
    monkeypatch.chdir(
        shutil.copytree(Path(__file__).parents[1] / "fixtures" / "0.1.0", tmp_path / "released")
    )
