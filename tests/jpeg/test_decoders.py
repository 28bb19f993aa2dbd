"""The models of stb_image, Go and FFmpeg: against the real decoders, and from estimate to certificate."""

import io
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from support.arithmetic import as_image, hard_blocks, write_jpeg
from support.decoders import real_decoder
from support.histories import jpeg, observed, pasted, photo, round_trip, saturated, scan
from support.results_folder import add_result

from gpucompat import Options, Status, UsageError, standard_tables
from gpucompat.backends.comparison import decoded_by, made_up_problem, plan_of
from gpucompat.backends.native import NativeBackend
from gpucompat.backends.plan import Link
from gpucompat.evidence.verification import verify_results
from gpucompat.history.estimate import estimate_history
from gpucompat.jpeg import codec, colour
from gpucompat.jpeg.decoders import DECODERS
from gpucompat.names import SAMPLING_FACTORS
from gpucompat.search.budget import Budget
from gpucompat.search.cascade import solve

COLOURS = [name for name in colour.DECODINGS if name not in colour.WEIGHTS]
EDIT = np.s_[96:160, 160:256]


@pytest.fixture(scope="module", params=DECODERS)
def real(request, tmp_path_factory):
    return request.param, real_decoder(request.param, tmp_path_factory.mktemp("decoder"))


def modelled(content, name):
    stored, decoder = observed(content), DECODERS[name]
    colours = decoder.colour_for(stored.compression.subsampling)
    compression = replace(stored.compression, idct=name, colour=colours, upsampling=decoder.upsampling)
    return codec.decompress(stored.planes, compression, stored.height, stored.width)


@pytest.mark.parametrize("quality", [10, 60, 90, 100])
def test_the_inverse_dct_is_the_real_one(real, quality):
    name, decode = real
    content = jpeg(as_image(hard_blocks(500)), quality)
    assert np.array_equal(modelled(content, name)[..., 0], decode(content)[..., 0])
    assert not np.array_equal(modelled(content, name)[..., 0], Image.open(io.BytesIO(content)))


@pytest.mark.parametrize("subsampling", SAMPLING_FACTORS)
@pytest.mark.parametrize("size", [(256, 256), (38, 49), (21, 34)])
def test_colours_and_upsampling_are_the_real_ones(real, subsampling, size, tmp_path):
    name, decode = real
    repeats = subsampling == "4:4:4" or (subsampling in ("4:2:0", "4:2:2") and size[0] % 2 == 0)
    cells = np.random.default_rng(0).integers(0, 256, (128, 128, 3), np.uint8)
    pixels = cells.repeat(2, 0).repeat(2, 1)[: size[0], : size[1]]
    write_jpeg(tmp_path / "a.jpg", pixels, standard_tables(95, 3), factors=SAMPLING_FACTORS[subsampling])
    content = (tmp_path / "a.jpg").read_bytes()
    # Elsewhere FFmpeg interpolates, which is not modelled.
    assert np.array_equal(modelled(content, name), decode(content)) == (repeats or name != "ffmpeg")


@pytest.mark.parametrize("variant", COLOURS)
def test_colours_are_undone_exactly_and_stay_within_their_limits(variant):
    ycc, drifts = np.indices((1, 256, 256), np.int32).reshape(3, -1), []
    for ycc[0] in range(0, 256, 15):
        rgb = colour.ycc_to_rgb(ycc, variant, axis=0, clip=False)
        assert np.abs(rgb - colour.ideal_ycc_to_rgb(ycc, axis=0)).max() <= colour.decoding_error(variant)
        inside = ((rgb >= 0) & (rgb <= 255)).all(axis=0)
        assert np.array_equal(colour.undo(rgb[:, inside], variant, axis=0), ycc[:, inside])
        assert colour.is_decodable(rgb.clip(0, 255), variant, axis=0).all()
        drifts.append(np.abs(colour.rgb_to_ycc(rgb, axis=0) - ycc)[:, inside].max())
    assert max(drifts) == colour.drift(variant)


@pytest.mark.parametrize("qualities", [(30, None), (75, None), (97, None), (50, 70), (75, 92), (90, 100)])
@pytest.mark.parametrize(("link", "subsampling"), [(Link.JOINT, "4:4:4"), (Link.SIDE, "4:2:0")])
@pytest.mark.parametrize("name", DECODERS)
def test_no_untouched_block_is_refuted(name, link, subsampling, qualities):
    plan = decoded_by(plan_of(link, *qualities), name, subsampling)
    status = solve(NativeBackend(), made_up_problem(plan, 600, 0, edited_share=0), Budget()).status
    assert not (status == Status.INCOMPATIBLE).any()
    assert (status == Status.COMPATIBLE).mean() > 0.3


@pytest.mark.parametrize("saved_as_jpeg", [False, True])
@pytest.mark.parametrize("subsampling", ["4:4:4", "4:2:0"])
def test_the_real_decoder_is_recognised_and_only_an_edit_fails(real, subsampling, saved_as_jpeg):
    name, decode = real
    # Behind a second compression, only blocks that stay well clear of clipping can be refuted.
    host = decode(jpeg(40 + photo() // 4 * 3, 70, subsampling))
    pixels = pasted(host, np.roll(host, (43, 21), (0, 1)), EDIT)
    finding = scan(jpeg(pixels, 92, subsampling) if saved_as_jpeg else pixels)
    first, decoder = finding.history.compressions[0], DECODERS[name]
    assert finding.history.exact
    assert (first.idct, first.subsampling, first.upsampling) == (name, subsampling, decoder.upsampling)
    assert first.colour == decoder.colour_for(subsampling)
    edited = np.zeros(host.shape[:2], bool)
    edited[EDIT] = True
    inside, outside = finding.maps.status[edited[::8, ::8]], finding.maps.status[~edited[::8, ::8]]
    assert (outside == Status.COMPATIBLE).mean() > 0.98 and not (outside == Status.INCOMPATIBLE).any()
    assert (inside == Status.COMPATIBLE).mean() < 0.1 and (inside == Status.INCOMPATIBLE).any()


def test_colour_is_not_judged_behind_a_decoder_whose_colours_drift():
    finding = scan(jpeg(modelled(jpeg(photo(), 87), "ffmpeg"), 97))
    assert finding.history.compressions[0].colour == "ffmpeg-simd"
    assert finding.verdict != "tampered" and finding.channels == ("Y",)


@pytest.mark.parametrize("saved_as_jpeg", [False, True])
@pytest.mark.parametrize("subsampling", ["4:4:4", "4:2:0"])
def test_libjpeg_is_not_taken_for_another_decoder(subsampling, saved_as_jpeg):
    for pixels in (photo(), photo("rocket"), saturated(photo("chelsea"))):
        host = round_trip(pixels, 80, subsampling)
        history = estimate_history(
            observed(jpeg(host, 95, subsampling) if saved_as_jpeg else host), Options()
        )
        assert (history.compressions[0].idct, history.compressions[0].colour) == ("islow", "libjpeg")


@pytest.mark.parametrize("name", DECODERS)
def test_a_decoder_can_be_given_and_its_certificate_is_not_verifiable(name, tmp_path):
    pixels = modelled(jpeg(photo("chelsea"), 75), name)
    content = jpeg(pixels, 92)
    (tmp_path / "image").write_bytes(content)
    finding = scan(content, dct=name, certificates=True)
    assert [(each.idct, each.fdct) for each in finding.history.compressions] == [
        (name, "islow"),
        ("islow", "islow"),
    ]
    add_result(tmp_path / "out", tmp_path / "image", content, finding)
    (check,) = verify_results(tmp_path / "out")
    assert check.outcome == "not verifiable" and DECODERS[name].name in check.message


def test_a_decoder_is_no_encoder():
    with pytest.raises(UsageError, match="not 'go'"):
        Options(dct="fdct2=go")
