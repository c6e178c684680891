"""`load_signature`, for either kind."""

from pathlib import Path
from typing import TypeAlias

from fastbvs.prediction.model_files import SIGNATURE, Document
from fastbvs.prediction.signature import json_format
from fastbvs.prediction.signature.class_signature import ClassSignature, decode_classes
from fastbvs.prediction.signature.signature import Signature

AnySignature: TypeAlias = Signature | ClassSignature


def load_signature(path: str | Path) -> AnySignature:
    """Read what `Signature.save`, `fastbvs signature`, `calibrate` or `discover` wrote."""

    def decode(document: Document) -> AnySignature:
        if "discriminant" in document:
            return decode_classes(document)
        return Signature(**json_format.decode(document, Path(path)))

    return SIGNATURE.read(Path(path), decode)
