"""The files that go with a record."""

import numpy as np

from gpucompat.arrays import Floats
from gpucompat.io.images.png_writer import encode_bilevel, encode_grey, encode_indexed
from gpucompat.options import Options
from gpucompat.verdict.finding import Finding

# By status value: blue, vermilion and yellow of Okabe and Ito's colour-blind-safe set, then grey.
_STATUS_PALETTE = bytes.fromhex("0072b2 d55e00 f0e442 999999")
_LEVELS_PER_UNIT = 8
# The grey level of log-odds 0.
_EVEN_ODDS = 128


def encode_attachments(finding: Finding, options: Options, sha256: str) -> dict[str, bytes]:
    """File contents, keyed by the record field that will name them."""
    maps, mask = finding.maps, finding.mask
    if maps is None:
        return {}
    attachments = {"status": encode_indexed(maps.status, _STATUS_PALETTE), "score": _grey(maps.score)}
    if maps.sight is not None:
        attachments["sight"] = _grey(maps.sight)
    if maps.suspicion is not None:
        attachments["suspicion"] = _grey(np.maximum(maps.suspicion + _EVEN_ODDS / _LEVELS_PER_UNIT, 0))
    if mask is not None:
        attachments["mask"] = encode_bilevel(mask)
    if options.certificates and maps.antecedents is not None:
        from gpucompat.evidence.certificate import certificate_bytes

        attachments["certificate"] = certificate_bytes(finding, sha256)
    return attachments


def _grey(values: Floats) -> bytes:
    return encode_grey(np.fmin(255, np.rint(_LEVELS_PER_UNIT * values)).astype(np.uint8))
