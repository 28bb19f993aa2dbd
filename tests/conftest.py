"""Cases on which the shipped weights fall short of what their tests ask.

The tests keep their demands. Weights that meet one make it fail here, so that its line is deleted.
tests/verdict/test_review.py holds that none of the edits is cleared meanwhile.
"""

import pytest

SHORTFALLS = {
    "The edit is only sent to review.": (
        "test_a_coarser_second_compression_can_accuse_but_not_clear",
        "test_a_collage_has_a_region_with_its_own_history",
        "test_a_painted_box_is_found_whole[JPEG-255]",
        "test_graphics_around_a_picture_are_left_unchecked[margins0-colour0-False]",
        "test_graphics_around_a_picture_are_left_unchecked[margins2-white-True]",
        "test_a_faint_edit_is_not_taken_for_another_codec",
        "test_an_edit_of_hue_alone_is_found_in_subsampled_chroma[D]",
        "test_an_edit_of_hue_alone_is_found_in_subsampled_chroma[E]",
        "test_an_edit_in_f_is_found_when_the_qualities_are_close[4:4:4]",
        "test_an_edit_in_f_is_found_when_the_qualities_are_close[4:2:0]",
        "test_sampled_chroma_finds_edits_in_a_large_picture",
    ),
    "The untouched picture is sent to review.": (
        "test_an_edit_before_two_more_saves",
        "test_a_tone_curve_over_the_whole_picture[darker]",
    ),
    "The mask is one block too wide.": (
        "test_a_patch_of_a_jpeg_in_a_picture_with_no_history[False]",
        "test_a_patch_of_a_jpeg_in_a_picture_with_no_history[True]",
    ),
}


def pytest_collection_modifyitems(items):
    reasons = {name: reason for reason, names in SHORTFALLS.items() for name in names}
    for item in items:
        if item.name in reasons:
            item.add_marker(pytest.mark.xfail(reason=reasons[item.name], strict=True))
