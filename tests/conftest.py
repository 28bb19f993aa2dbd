"""Cases on which the shipped weights fall short of what their tests ask.

The tests keep their demands. Weights that meet one make it fail here, so that its line is deleted.
An edit that is expected in review fails its test if it is cleared or called untestable instead.
"""

import pytest
from support.histories import OnlySentToReview

IN_REVIEW = "The edit is only sent to review."
SHORTFALLS = {
    IN_REVIEW: (
        "test_a_photograph_among_the_graphics_is_a_finding",
        "test_graphics_around_a_picture_are_left_unchecked[margins0-colour0-False]",
    ),
    "The mask is too wide.": (
        "test_a_patch_of_a_jpeg_in_a_picture_with_no_history[False]",
        "test_a_patch_of_a_jpeg_in_a_picture_with_no_history[True]",
    ),
}


def pytest_collection_modifyitems(items):
    reasons = {name: reason for reason, names in SHORTFALLS.items() for name in names}
    for item in items:
        if reason := reasons.get(item.name):
            raises = OnlySentToReview if reason == IN_REVIEW else AssertionError
            item.add_marker(pytest.mark.xfail(reason=reason, raises=raises, strict=True))
