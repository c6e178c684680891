"""The main job in one call: from files to genes, a signature, a validation and a report."""

from fastbvs.discovery.result import Discovery
from fastbvs.discovery.stages import Settings, discover

__all__ = ["Discovery", "Settings", "discover"]
