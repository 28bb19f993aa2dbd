from dataclasses import replace

import numpy as np
import pytest
from support.histories import CAMERA_TABLES, jpeg, mozjpeg, observed, pasted, photo, round_trip

from gpucompat.errors import UntestableError
from gpucompat.evidence import libjpeg
from gpucompat.history.estimate import estimate_history
from gpucompat.jpeg import blocks, dct
from gpucompat.jpeg.compression import Compression
from gpucompat.jpeg.tables import quality_of, standard_tables
from gpucompat.observation import PixelObservation
from gpucompat.options import Options

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def estimate(content, **flags):
    return estimate_history(observed(content), Options(**flags))


def chain(history):
    return [(quality_of(each.tables), each.subsampling) for each in history.compressions]


def edited(quality, subsampling="4:2:0"):
    return pasted(round_trip(photo(), quality, subsampling), photo("astronaut"))


def through_libjpeg(pixels, compression):
    return libjpeg.decode(libjpeg.encode(pixels, compression), compression)


@pytest.mark.parametrize("quality", [20, 50, 63, 81, 95])
@pytest.mark.parametrize(
    ("subsampling", "unit"), [("4:4:4", (5, 3)), ("4:2:2", (5, 11)), ("4:2:0", (13, 11))]
)
def test_one_compression_is_found_after_a_crop(quality, subsampling, unit):
    history = estimate(edited(quality, subsampling)[3:, 5:])
    assert chain(history) == [(quality, subsampling)]
    assert (history.case, history.grid, history.unit_grid, history.exact) == ("D", (5, 3), unit, True)
    assert history.undetermined is None


@pytest.mark.parametrize(("first", "last"), [(50, 55), (60, 75), (80, 90), (73, 96), (90, 95)])
@pytest.mark.parametrize("subsampling", ["4:4:4", "4:2:0"])
@pytest.mark.parametrize(("case", "save"), [("E", jpeg), ("F", round_trip)])
def test_two_compressions_are_found(first, last, subsampling, case, save):
    content = save(edited(first, subsampling), last, subsampling)
    for flags in ({}, {"qf1": first}, {"qf1": first, "qf2": last}, {"qf2": last}):
        history = estimate(content, **flags)
        assert chain(history) == [(first, subsampling), (last, subsampling)]
        assert (history.case, history.exact) == (case, True)


@pytest.mark.parametrize(("first", "last"), [(60, 95), (95, 100)])
def test_a_last_compression_that_barely_moves_the_pixels_is_found(first, last):
    history = estimate(round_trip(round_trip(photo(), first), last))
    assert [quality for quality, _ in chain(history)] == [first, last]


@pytest.mark.parametrize(("first", "last"), [("4:2:0", "4:4:4"), ("4:4:4", "4:2:0")])
def test_the_first_subsampling_may_differ(first, last):
    assert chain(estimate(jpeg(edited(75, first), 90, last))) == [(75, first), (90, last)]


def test_a_grey_image_has_one_table():
    history = estimate(jpeg(round_trip(photo("camera"), 70), 90))
    assert [each.tables.shape for each in history.compressions] == [(1, 8, 8)] * 2
    assert quality_of(history.compressions[0].tables) == 70


def test_an_edited_third_and_much_clipping_do_not_mislead():
    harsh = (1.2 * photo().astype(float) - 15).clip(0, 255).astype(np.uint8)
    host = round_trip(harsh, 75)
    assert blocks.split(np.isin(host, (0, 255)).any(axis=2)).any(axis=(2, 3)).mean() > 0.5
    forged = pasted(host, photo("astronaut"), np.s_[:400, :192])
    assert chain(estimate(forged))[0][0] == chain(estimate(jpeg(forged, 90)))[0][0] == 75


@pytest.mark.parametrize("subsampling", ["4:4:4", "4:2:0"])
@pytest.mark.parametrize("save", [lambda pixels: pixels, lambda pixels: jpeg(pixels, 97, "4:4:4")])
def test_every_estimated_step_divides_the_true_one(subsampling, save):
    history = estimate(save(edited(CAMERA_TABLES, subsampling)))
    tables = history.compressions[0].tables
    assert not (CAMERA_TABLES % tables).any()
    assert np.array_equal(tables[0, :4, 1:4], CAMERA_TABLES[0, :4, 1:4])
    assert history.undetermined[1:, 7, 7].all()


def test_a_regular_pattern_does_not_coarsen_the_table():
    rng = np.random.default_rng(0)
    weave = np.tile(rng.integers(60, 200, (4, 4, 1)), (100, 148, 3)) + rng.normal(0, 1.5, (400, 592, 1))
    picture = pasted(photo(), weave.astype(np.uint8), np.s_[:, :400])
    assert chain(estimate(round_trip(picture, 80))) == [(80, "4:2:0")]


@pytest.mark.parametrize("setting", [{"idct": "ifast"}, {"idct": "float"}, {"upsampling": "plain"}])
@pytest.mark.parametrize("flags", [{}, {"qf1": 90}])
def test_the_decoder_is_recognised(setting, flags):
    true = Compression(standard_tables(90), "4:2:0", **setting)
    found = estimate(through_libjpeg(photo(), true), **flags).compressions[0]
    assert (quality_of(found.tables), found.idct, found.upsampling) == (90, true.idct, true.upsampling)


@pytest.mark.parametrize(("idct", "fdct"), [("ifast", "islow"), ("islow", "ifast"), ("float", "float")])
def test_both_dcts_between_two_compressions_are_recognised(idct, fdct):
    decoded = through_libjpeg(photo(), Compression(standard_tables(75), idct=idct))
    first, last = estimate(libjpeg.encode(decoded, Compression(standard_tables(90), fdct=fdct))).compressions
    assert (quality_of(first.tables), first.idct, last.fdct) == (75, idct, fdct)


def test_libjpeg_9_is_recognised_where_its_green_differs():
    from gpucompat.jpeg.colour import ycc_to_rgb

    ycc = np.stack(np.broadcast_arrays(128, *np.mgrid[64:192, 64:192]), axis=-1).reshape(-1, 3)
    telling = ycc[(ycc_to_rgb(ycc) != ycc_to_rgb(ycc, "libjpeg9")).any(axis=1)][0]
    picture = (ycc_to_rgb(telling) + (photo("camera")[..., None] - 128.0) / 4).clip(0, 255).astype(np.uint8)
    for colour in ("libjpeg", "libjpeg9"):
        history = estimate(through_libjpeg(picture, Compression(standard_tables(95), colour=colour)))
        assert history.compressions[0].colour == colour


@pytest.mark.parametrize("error", [0.002, 0.1])
def test_a_decoder_that_is_only_nearly_ideal_is_not_exact(error):
    table = standard_tables(85, 1)[0]
    ideal = dct.ideal_idct(dct.encode(blocks.split(photo("camera")), table) * table) + 128
    noisy = ideal + np.random.default_rng(0).normal(0, error, ideal.shape)
    history = estimate(blocks.join(np.rint(noisy)).clip(0, 255).astype(np.uint8))
    assert (quality_of(history.compressions[0].tables), history.exact) == (85, False)


@pytest.mark.parametrize(("first", "last"), [(60, 80), (85, 95)])
def test_a_trellis_encoder_is_not_exact(first, last):
    history = estimate(mozjpeg(round_trip(photo(), first), last))
    assert (chain(history)[0][0], history.exact) == (first, False)


def test_flags_pin_what_they_give():
    flags = {"qf1": 80, "subsampling1": "4:2:2", "dct": "ifast", "colour": "libjpeg9"}
    history = estimate(edited(80), **flags)
    only = history.compressions[0]
    assert (only.subsampling, only.idct, only.colour, history.exact) == ("4:2:2", "ifast", "libjpeg9", False)
    assert (set(history.given), set(history.estimated)) == (set(flags), {"grid", "upsampling"})


def test_given_tables_are_kept_whole():
    history = estimate(
        edited(CAMERA_TABLES), qtables1=tuple(map(tuple, CAMERA_TABLES.reshape(3, 64).tolist()))
    )
    assert np.array_equal(history.compressions[0].tables, CAMERA_TABLES)
    assert history.undetermined is None


def test_the_header_wins_over_qf2():
    history = estimate(jpeg(edited(75), 90), qf1=75, qf2=95)
    assert chain(history)[1][0] == 90
    assert history.notes == ("The file's header has quality 90 and was used in place of --qf2 95.",)


@pytest.mark.parametrize("save", [jpeg, round_trip])
def test_a_chain_is_taken_as_given(save):
    content = save(round_trip(edited(60), 75), 90)
    history = estimate(content, qf1=60, between=(75,), dct="idct2=ifast")
    assert chain(history) == [(60, "4:2:0"), (75, "4:2:0"), (90, "4:2:0")]
    assert [each.idct for each in history.compressions] == ["islow", "ifast", "islow"]


def test_transparent_blocks_are_left_out():
    pixels = pasted(round_trip(photo(), 60), round_trip(photo(), 90), np.s_[:, :480])
    transparent = np.zeros(pixels.shape[:2], bool)
    transparent[:, :480] = True
    assert chain(estimate_history(PixelObservation(pixels, transparent), Options()))[0][0] == 60
    with pytest.raises(UntestableError):
        estimate_history(replace(observed(pixels), transparent=np.ones_like(transparent)), Options())


@pytest.mark.parametrize("seed", range(40))
def test_any_small_image_gets_its_history_or_a_refusal(seed):
    rng = np.random.default_rng(seed)
    height, width, top, left = *rng.integers(8, (40, 120)[seed % 2], 2), *rng.integers(0, 250, 2)
    subsampling = rng.choice(["4:4:4", "4:2:2", "4:2:0"]).item()
    pixels = round_trip(photo()[top : top + height, left : left + width], 70, subsampling)
    for content in (pixels, jpeg(pixels, 90, subsampling), round_trip(pixels, 90, subsampling)):
        try:
            qualities = [quality_of(each.tables[0]) for each in estimate(content).compressions]
        except UntestableError:
            assert height * width < 64 * 64
        else:
            assert np.isin(qualities, (69, 70, 71, 90)).all()
