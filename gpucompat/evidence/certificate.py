"""The certificate of one image: what the scan claimed, and the antecedents that back it. docs/evidence.md
describes the format, a NumPy .npz without pickles."""

import hashlib
import io
import json
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpucompat.arrays import Array, Bytes, Flags, Ints
from gpucompat.errors import GpucompatError, UsageError
from gpucompat.results.record import finding_fields
from gpucompat.verdict.finding import Finding

VERSION = 1
_PLANES = ("Y", "Cb", "Cr")
_CLAIMS = ("history", "blocks", "flagged", "regions", "evidence", "channels", "exact_channels", "power")


class CertificateError(GpucompatError):
    """A certificate is damaged, or disagrees with what it certifies."""


class NotVerifiableError(GpucompatError):
    """Nothing was found wrong, but the check cannot be made."""


@dataclass(frozen=True, eq=False)
class Certificate:
    """`claims` repeats fields of the record; the rest is as in BlockMaps."""

    claims: dict[str, Any]
    status: Bytes
    flagged: Flags
    antecedents: tuple[Ints, ...]


def certificate_bytes(finding: Finding, sha256: str) -> bytes:
    """The same finding always gives the same arrays. `sha256` is that of the image file."""
    if finding.maps is None or finding.history is None:
        raise UsageError("A finding that tested no history has nothing to certify.")
    fields = finding_fields(finding)
    claims = {
        "sha256": sha256,
        "verdict": finding.verdict,
        "reason": finding.reason,
        "message": finding.message,
        "height": int(finding.height),
        "width": int(finding.width),
        **{name: fields[name] for name in _CLAIMS},
    }
    maps = finding.maps
    return seal(Certificate(claims, maps.status, maps.flagged, maps.antecedents or ()))


def seal(certificate: Certificate) -> bytes:
    arrays = _arrays(certificate)
    arrays["digest"] = _digest(arrays)
    buffer = io.BytesIO()
    # numpy.savez_compressed offers no level, and its default is several times slower.
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return buffer.getvalue()


def read_certificate(path: Path) -> Certificate:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            if (version := int(archive["version"])) > VERSION:
                raise NotVerifiableError(
                    f"The certificate has version {version}, but this release reads up to {VERSION}."
                )
            arrays = {name: archive[name] for name in archive.files}
        if not np.array_equal(arrays.pop("digest"), _digest(arrays)):
            raise CertificateError("The certificate was altered: its content does not match its digest.")
        planes = tuple(arrays[name] for name in _PLANES if name in arrays)
        return Certificate(
            dict(json.loads(arrays["claims"].tobytes())), arrays["status"], arrays["flagged"], planes
        )
    except (
        OSError,
        EOFError,
        ValueError,
        KeyError,
        TypeError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise CertificateError("The certificate is damaged, or is no certificate.") from error


def _arrays(certificate: Certificate) -> dict[str, Array]:
    return {
        "version": np.array(VERSION, "<i4"),
        "claims": np.frombuffer(json.dumps(certificate.claims).encode(), np.uint8),
        "status": np.asarray(certificate.status, np.uint8),
        "flagged": np.asarray(certificate.flagged, bool),
        **{
            name: np.asarray(plane, "<i2")
            for name, plane in zip(_PLANES, certificate.antecedents, strict=False)
        },
    }


def _digest(arrays: dict[str, Array]) -> Bytes:
    """Covers what libjpeg cannot check, such as the entries of blocks that are not compatible."""
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {list(array.shape)}\n".encode())
        digest.update(np.ascontiguousarray(array).data)
    return np.frombuffer(digest.digest(), np.uint8)
