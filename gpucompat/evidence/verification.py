"""Rechecks a results folder: certificate against record, maps and image, then antecedents through libjpeg."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from gpucompat.errors import GpucompatError
from gpucompat.evidence.certificate import Certificate, CertificateError, NotVerifiableError, read_certificate
from gpucompat.evidence.replay import reproduced_blocks
from gpucompat.evidence.results import load_records, read_map, stored_file
from gpucompat.evidence.sources import Sources
from gpucompat.history.model import History
from gpucompat.history.stored import history_from_json
from gpucompat.io.readers import picture_of
from gpucompat.names import Status
from gpucompat.observation import Observation
from gpucompat.results.record import Record
from gpucompat.verdict.finding import BlockMaps, Finding

Outcome = Literal["verified", "failed", "not verifiable", "nothing to verify"]


@dataclass(frozen=True)
class Check:
    path: str
    outcome: Outcome
    message: str


def verify_results(folder: Path, images: Path | None = None) -> Iterator[Check]:
    return _checks(folder, Sources(images), load_records(folder))


def _checks(folder: Path, sources: Sources, records: Iterator[Record]) -> Iterator[Check]:
    with closing(sources):
        yield from (_check(folder, record, sources) for record in records)


def _check(folder: Path, record: Record, sources: Sources) -> Check:
    try:
        return Check(record["path"], *_verify(folder, record, sources))
    except NotVerifiableError as error:
        return Check(record["path"], "not verifiable", str(error))
    except GpucompatError as error:
        return Check(record["path"], "failed", str(error))
    except (KeyError, IndexError, TypeError, ValueError, OSError) as error:
        return Check(record["path"], "failed", f"The record or its certificate is malformed ({error!r}).")


def _verify(folder: Path, record: Record, sources: Sources) -> tuple[Outcome, str]:
    if not record.get("certificate"):
        if record["verdict"] not in ("tampered", "consistent"):
            return "nothing to verify", f"The verdict is {record['verdict']}, and there is no certificate."
        _require_exact(record)
        raise NotVerifiableError("It has no certificate: scan with --certificates.")
    certificate = read_certificate(stored_file(folder, record, "certificate"))
    _compare_record(certificate, record)
    history = history_from_json(record["history"])
    _compare_maps(certificate, history, folder, record)
    observation = _read_unchanged(sources, record)
    compatible = certificate.status == Status.COMPATIBLE
    if not compatible.any() and record["verdict"] == "inconclusive":
        return "nothing to verify", "No block is claimed to be compatible."
    _require_exact(record)
    if not certificate.antecedents or not compatible.any():
        raise NotVerifiableError("The certificate holds no antecedents.")
    luma_only = record["exact_channels"] == ["Y"] and history.compressions[0].channels > 1
    wrong = np.argwhere(
        compatible & ~reproduced_blocks(certificate.antecedents, history, observation, luma_only)
    )
    if len(wrong):
        raise CertificateError(
            f"libjpeg does not reproduce {len(wrong):,} of {compatible.sum():,} compatible blocks; "
            f"the first is at row {wrong[0, 0]}, column {wrong[0, 1]}."
        )
    return (
        "verified",
        f"libjpeg reproduces {'the luma of ' * luma_only}"
        + (
            f"all {compatible.sum():,} compatible blocks."
            if compatible.sum() != 1
            else "its one compatible block."
        ),
    )


def _require_exact(record: Record) -> None:
    if record["evidence"] != "exact" or not record["exact_channels"]:
        raise NotVerifiableError("The evidence is statistical: no block is claimed to fit exactly.")


def _compare_record(certificate: Certificate, record: Record) -> None:
    if differing := [name for name, value in certificate.claims.items() if record.get(name) != value]:
        raise CertificateError(f"The record differs from its certificate in: {', '.join(differing)}.")


def _compare_maps(certificate: Certificate, history: History, folder: Path, record: Record) -> None:
    status = certificate.status
    if not np.array_equal(read_map(folder, record, "status"), status):
        raise CertificateError("The status map differs from the certificate's.")
    if record["blocks"] != {each.name.lower(): int((status == each).sum()) for each in Status}:
        raise CertificateError("The record's block counts differ from the status map.")
    maps = BlockMaps(status, np.zeros(status.shape), certificate.flagged)
    mask = Finding(record["verdict"], "", "", record["height"], record["width"], history, maps).mask
    if mask is None:
        if record["mask"]:
            raise CertificateError("The record has a mask, but its verdict has none.")
    elif not np.array_equal(read_map(folder, record, "mask") > 127, mask):
        raise CertificateError("The mask differs from the certificate's.")


def _read_unchanged(sources: Sources, record: Record) -> Observation:
    source = sources.find(record)
    if source.state in ("missing", "unreadable"):
        raise NotVerifiableError(
            f"The image is {source.state}; if it was moved, name its folder with --images."
        )
    if source.state == "unchanged":
        reading = sources.reader.read_one(source.path, record["height"] * record["width"])
        if not record.get("container") or reading.sha256 == record["sha256"]:
            return picture_of(reading)
    raise CertificateError("The image is not the one that was scanned: its SHA-256 differs.")
