"""Results folders built from known truth, with no search: the antecedents are the true coefficients."""

import hashlib
import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from gpucompat.cli.main import main
from PIL import Image
from skimage import data

from gpucompat.evidence import libjpeg
from gpucompat.evidence.certificate import certificate_bytes
from gpucompat.history.model import History
from gpucompat.io.header import Header
from gpucompat.jpeg import codec
from gpucompat.jpeg.compression import Compression
from gpucompat.jpeg.tables import standard_tables
from gpucompat.lab.forgery import png_bytes
from gpucompat.options import Options
from gpucompat.results.record import finding_fields, new_record
from gpucompat.results.store import open_store
from gpucompat.verdict.finding import BlockMaps, Finding, Origin, Region

PHOTO = data.astronaut()[60:135, 150:251]  # 101 x 75


def compression(quality, channels=3, **codec_options):
    return Compression(standard_tables(quality, channels), **codec_options)


def true_case(*compressions, decoded=True, crop=(0, 0), photo=PHOTO):
    """An untouched image's file, made with gpucompat's arithmetic, and a finding that says so."""
    first, last = compressions[0], compressions[-1]
    pixels = photo[..., : first.channels]
    antecedents = codec.compress(pixels, first)
    for step in compressions:
        planes = codec.compress(pixels, step)
        pixels = codec.decompress(planes, step, *photo.shape[:2])
    pixels = pixels[crop[0] :, crop[1] :]
    height, width = pixels.shape[:2]
    content = png_bytes(pixels) if decoded else libjpeg.pack(planes, last, height, width)

    sizes = [(8, 8)] + 2 * [(8 * first.factors[0], 8 * first.factors[1])]
    antecedents = tuple(
        p[crop[0] // v :, crop[1] // h :] for p, (v, h) in zip(antecedents, sizes, strict=False)
    )
    unit = 8 * np.max([step.factors for step in compressions], axis=0)
    history = History(
        compressions, decoded, tuple(-np.array(crop) % 8), tuple(-np.array(crop) % unit), given=("qf1",)
    )
    status = np.zeros(antecedents[0].shape[:2], np.uint8)
    if len(compressions) > 1:
        # The second compression mixed the chroma of cut blocks with that of blocks which are gone.
        status[: bool(crop[0])] = status[:, : bool(crop[1])] = 3
    maps = BlockMaps(status, np.zeros(status.shape), status == 1, antecedents)
    channels = ("Y", "Cb", "Cr")[: first.channels]
    exact = channels if (unit == 8).all() else ("Y",)
    finding = Finding(
        "consistent", "fits", "It fits.", height, width, history, maps, (), "exact", channels, exact, 0.9
    )
    return content, finding


def tampered(finding):
    """The same finding with one region: block (1, 2) proved, block (1, 3) suspected."""
    status = finding.maps.status.copy()
    status[1, 2:4] = 1, 2
    maps = replace(finding.maps, status=status, flagged=status > 0, score=status * 10.0)
    top, left = (-int(offset) % 8 for offset in finding.history.grid)
    region = Region(16 - left, 8 - top, 16, 8, 1, 1, Origin("grid", "It has a grid of its own."))
    return replace(
        finding, verdict="tampered", reason="edited", message="Edited.", maps=maps, regions=(region,)
    )


def add_result(folder, source, content, finding, /, **fields):
    """Write the image, and its record as a scan would."""
    source.parent.mkdir(parents=True, exist_ok=True)
    source.write_bytes(content)
    digest = hashlib.sha256(content).hexdigest()
    header = Header(Image.open(io.BytesIO(content)).format, finding.height, finding.width)
    record = new_record(
        source.name, str(source), Options(), header, finding.verdict, finding.reason, finding.message
    )
    files = {}
    if finding.maps is not None:
        files["status"] = png_bytes(finding.maps.status)
        files["score"] = png_bytes((8 * finding.maps.score).astype(np.uint8))
        if finding.maps.sight is not None:
            files["sight"] = png_bytes((8 * finding.maps.sight).astype(np.uint8))
        if finding.maps.suspicion is not None:
            files["suspicion"] = png_bytes((128 + 8 * finding.maps.suspicion).clip(0, 255).astype(np.uint8))
        files["certificate"] = certificate_bytes(finding, digest)
    if finding.mask is not None:
        files["mask"] = png_bytes(finding.mask)
    with open_store(folder) as store:
        return store.add(record | finding_fields(finding) | {"sha256": digest} | fields, files)


def write_records(folder, records):
    (folder / "results.jsonl").write_text("".join(json.dumps(record) + "\n" for record in records))


def run_command(*arguments):
    """The exit status and all the output of the command, run in this process."""
    output = io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["gpucompat", *map(str, arguments)]),
        redirect_stdout(output),
        redirect_stderr(output),
        pytest.raises(SystemExit) as stop,
    ):
        main()
    return stop.value.code, output.getvalue()
