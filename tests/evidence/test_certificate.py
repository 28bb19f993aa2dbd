import shutil
from pathlib import Path

import numpy as np
import pytest
from support.results_folder import compression, tampered, true_case

from gpucompat.evidence.certificate import NotVerifiableError, certificate_bytes, read_certificate
from gpucompat.evidence.verification import verify_results

# Written by the first release from seeded noise. Never regenerate it: later releases must still read it.
FROZEN = Path(__file__).parent / "data" / "version1"


def test_a_version_1_certificate_still_verifies():
    (check,) = verify_results(FROZEN, images=FROZEN)
    assert (check.outcome, check.message) == ("verified", "libjpeg reproduces all 13 compatible blocks.")


def test_plain_numpy_reads_the_same_layout_as_in_version_1(tmp_path):
    _, finding = true_case(compression(90), compression(95), decoded=False)
    (tmp_path / "a.npz").write_bytes(certificate_bytes(tampered(finding), "0" * 64))
    with np.load(tmp_path / "a.npz", allow_pickle=False) as new, np.load(next(FROZEN.rglob("*.npz"))) as old:
        assert {name: new[name].dtype for name in new} == {name: old[name].dtype for name in old}
        assert new["version"] == 1
        assert np.array_equal(new["Cr"], finding.maps.antecedents[2])


def test_a_later_version_is_refused_by_name(tmp_path):
    path = shutil.copy(next(FROZEN.rglob("*.npz")), tmp_path / "a.npz")
    np.savez(path, **dict(np.load(path)) | {"version": 2})
    with pytest.raises(NotVerifiableError, match="version 2"):
        read_certificate(path)
