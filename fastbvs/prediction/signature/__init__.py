"""A short signature: the posterior projected on a few features."""

from fastbvs.prediction.signature.fit import fit_signature
from fastbvs.prediction.signature.signature import Signature, load_signature
from fastbvs.prediction.signature.size_curve import SizeCurve

__all__ = ["Signature", "SizeCurve", "fit_signature", "load_signature"]
