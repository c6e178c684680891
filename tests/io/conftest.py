from tests.data.conftest import notes

__all__ = ["notes"]
