"""What the search certifies, real libjpeg must reproduce."""

from dataclasses import replace

import pytest
from skimage import data
from support.results_folder import add_result, compression, true_case

from gpucompat.evidence.verification import verify_results
from gpucompat.io.readers import read_image
from gpucompat.options import Options
from gpucompat.verdict.analysis import analyse

# Saturated orange, black and white: most blocks clip.
PHOTO = data.astronaut()[300:447, 100:303]
HALF = {"subsampling": "4:2:0"}
CASES = {
    "D": ([compression(75)], {}),
    "D grey": ([compression(75, 1)], {}),
    "D cropped": ([compression(75)], {"crop": (3, 5)}),
    "D 4:2:0": ([compression(75, **HALF)], {}),
    "D 4:2:0 cropped": ([compression(75, **HALF)], {"crop": (11, 5)}),
    "D 4:2:2 plain": ([compression(75, subsampling="4:2:2", upsampling="plain")], {}),
    "D ifast": ([compression(75, idct="ifast")], {}),
    "D float": ([compression(75, idct="float")], {}),
    "D libjpeg 9": ([compression(75, colour="libjpeg9")], {}),
    "E": ([compression(75), compression(90)], {"decoded": False}),
    "E grey": ([compression(75, 1), compression(90, 1)], {"decoded": False}),
    "E 4:2:0": ([compression(75, **HALF), compression(90, **HALF)], {"decoded": False}),
    "E 4:2:0, 4:4:4": ([compression(75, **HALF), compression(90)], {"decoded": False}),
    "E 4:4:4, 4:2:0": ([compression(75), compression(90, **HALF)], {"decoded": False}),
    "F": ([compression(75), compression(90)], {}),
    "F 4:2:0": ([compression(75, **HALF), compression(90, **HALF)], {}),
    "F 4:2:0 cropped": ([compression(75, **HALF), compression(90, **HALF)], {"crop": (3, 13)}),
    "chain": ([compression(60), compression(80), compression(95)], {"decoded": False}),
    "chain 4:2:0": (
        [compression(60, **HALF), compression(80, **HALF), compression(95, **HALF)],
        {"decoded": False},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_searchs_antecedents_verify(tmp_path, name):
    compressions, shape = CASES[name]
    content, _ = true_case(*compressions, photo=PHOTO, **shape)
    (tmp_path / "image").write_bytes(content)
    first = compressions[0]
    options = Options(
        qf1=75, dct=first.idct, colour=first.colour, upsampling=first.upsampling, certificates=True
    )
    if len(compressions) > 1:
        options = replace(options, qf2=90)
    if len(compressions) > 2:
        options = replace(options, qf1=60, between=(80,), qf2=95)
    add_result(
        tmp_path / "out", tmp_path / "image", content, analyse(read_image(tmp_path / "image"), options)
    )
    (check,) = verify_results(tmp_path / "out")
    assert check.outcome == "verified", check.message
