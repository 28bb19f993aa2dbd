"""What it means that a picture could not be tested, and what to do next, in words for a claims handler."""

_MEANING = "This picture is neither cleared nor accused."
_ASK_FOR_ORIGINAL = "Ask for the original file, straight from the camera or scanner, and compare the two."
_LEAVE_OUT_FLAGS = "Scan it again without the flags that describe its history."

_NEXT_STEPS = {
    "compressed_once": (
        "An untouched original looks like this, and so does an edited picture that was reduced or sent "
        "through a messenger. If it matters, ask for the file straight from the camera or scanner, and "
        "compare the two."
    ),
    "never_compressed": (
        f"Screenshots, drawings and reduced pictures keep no traces of JPEG to test. {_ASK_FOR_ORIGINAL}"
    ),
    "second_not_finer": f"Its last saving wiped out the traces that an edit leaves. {_ASK_FOR_ORIGINAL}",
    "history_mismatch": f"It was processed in a way that the test cannot follow. {_ASK_FOR_ORIGINAL}",
    "low_power": f"Nothing was found, but an edit could easily have gone unseen. {_ASK_FOR_ORIGINAL}",
    "many_unsolved": "Scan it again with --thorough, and ask for the original if that does not decide it.",
    "flat": "It is too plain to keep traces of an edit. Look at it yourself, or ask for a sharper one.",
    "clipped": (
        "Pure white and black keep no traces of an edit. Look at it yourself, or ask for a photograph, "
        "or a scan with less contrast."
    ),
    "too_small": "It is probably an icon or a fill. If it should be a photograph, ask for it at full size.",
    "masked": f"What the document hides may have been blanked when it was written. {_ASK_FOR_ORIGINAL}",
    "no_pictures": "If it should hold pictures, ask for them as files of their own.",
    "unsupported_format": (
        "Ask for the original, and scan it if it is a JPEG. Converting this file brings no traces back."
    ),
    **dict.fromkeys(
        ("colour_space", "bit_depth", "lossy_format", "unsupported_jpeg"),
        "Ask for the JPEG that it was made from, and scan that; converting this file brings no traces back.",
    ),
    **dict.fromkeys(("wrong_qf1", "wrong_qf2", "shifted_grid"), _LEAVE_OUT_FLAGS),
}
# Their messages are about no one picture, and say themselves what to do.
_SAID_ALREADY = ("unread_container",)


def with_advice(reason: str, message: str) -> str:
    """The message of an untestable picture, followed by its meaning and the next step."""
    if reason in _SAID_ALREADY:
        return message
    meaning = "Nothing was tested." if reason == "no_pictures" else _MEANING
    return f"{message} {meaning} {_NEXT_STEPS.get(reason, _ASK_FOR_ORIGINAL)}"
