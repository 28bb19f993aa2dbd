import numpy as np
import pytest
from support.histories import FORMS, jpeg, observed, photo, round_trip, uncompressed_pictures

from gpucompat.backends.histogram_calls import RATIO_UNITS_PER_NAT
from gpucompat.errors import UntestableError
from gpucompat.history.estimate import estimate_history
from gpucompat.history.tables.likelihood import log_ratios
from gpucompat.options import Options

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def refusal(content, **flags):
    with pytest.raises(UntestableError) as caught:
        estimate_history(observed(content), Options(**flags))
    return caught.value


@pytest.mark.parametrize("name", uncompressed_pictures())
@pytest.mark.parametrize("form", FORMS)
def test_no_history_is_invented(name, form):
    usual = "never_compressed" if form == "lossless" else "compressed_once"
    assert refusal(FORMS[form](uncompressed_pictures()[name])).reason in (usual, "flat", "clipped")


@pytest.mark.parametrize("width", [0.25, 1.0, 3.0, 14.0])
def test_no_falling_histogram_expects_evidence(width):
    # Every falling histogram is a mixture of flat ones that start at the first bin.
    ratios = np.exp(log_ratios(width, 0.31, 0.02, True).array[1:] / RATIO_UNITS_PER_NAT)
    assert (ratios.cumsum(axis=0) / np.arange(1, len(ratios) + 1)[:, None]).max() < 1.0001
    assert ratios.max() > 10


@pytest.mark.parametrize("given", [75, 89, 91, 95, 100])
@pytest.mark.parametrize("save", [lambda pixels: pixels, lambda pixels: jpeg(pixels, 97)])
def test_a_wrong_first_quality_gets_the_right_one_suggested(given, save):
    error = refusal(save(round_trip(photo(), 90)), qf1=given)
    assert (error.reason, error.message[-13:]) == ("wrong_qf1", "try --qf1 90.")


def test_a_wrong_second_quality_gets_both_suggested():
    error = refusal(round_trip(round_trip(photo(), 75), 90), qf1=75, qf2=85)
    assert error.reason == "wrong_qf2"
    assert "--qf1 75 --qf2 90" in error.message


@pytest.mark.parametrize("last", [75, 90])
@pytest.mark.parametrize("save", [jpeg, round_trip])
def test_a_last_compression_that_is_no_finer_has_no_power(last, save):
    assert refusal(save(round_trip(photo(), 90), last), qf1=90, qf2=last).reason == "second_not_finer"


def test_a_hidden_compression_is_named_as_a_possibility():
    error = refusal(jpeg(round_trip(photo(), 90), 75))
    assert error.reason == "compressed_once"
    assert "hidden by an equal or much coarser" in error.message


@pytest.mark.parametrize(
    ("content", "flags", "reason"),
    [
        (photo(), {"qf1": 100}, "never_compressed"),
        (jpeg(photo(), 95), {"qf1": 90}, "compressed_once"),
        (round_trip(photo(), 95), {"qf1": 90, "qf2": 95}, "compressed_once"),
        (np.full((64, 64, 3), 90, np.uint8), {"qf1": 90}, "flat"),
        (np.where(photo("camera") > 128, 255, 0).astype(np.uint8), {}, "clipped"),
        (photo()[:7], {}, "too_small"),
        (jpeg(photo(), 95), {"grid": (3, 5)}, "shifted_grid"),
    ],
    ids=range(7),
)
def test_the_reason_names_the_cause(content, flags, reason):
    assert refusal(content, **flags).reason == reason
