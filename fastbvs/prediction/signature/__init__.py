"""A short signature: a few features that predict a new sample."""

from fastbvs.prediction.signature.class_fit import fit_classes
from fastbvs.prediction.signature.class_signature import ClassSignature
from fastbvs.prediction.signature.fit import fit_signature
from fastbvs.prediction.signature.loading import AnySignature, load_signature
from fastbvs.prediction.signature.signature import Signature
from fastbvs.prediction.signature.size_curve import SizeCurve

__all__ = [
    "AnySignature",
    "ClassSignature",
    "Signature",
    "SizeCurve",
    "fit_classes",
    "fit_signature",
    "load_signature",
]
