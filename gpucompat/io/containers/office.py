"""Whether an Office or OpenDocument file may draw something over one of its pictures.

Where things land depends on a layout engine and on fonts, so this is only a note, and names no place.
"""

import re
from collections.abc import Callable, Iterable

from gpucompat.io.header import Header

# A part of this size is not searched, and is taken to hold shapes.
MAX_PART_BYTES = 64 << 20
_TEXT_PART = re.compile(r"word/(document|header|footer)\d*\.xml")
_DRAWING_PART = re.compile(r"ppt/slides/[^/]+\.xml|xl/drawings/[^/]+\.xml|content\.xml")
_FLOATING_IN_WORD = re.compile(rb"<wp:anchor\b|<w:framePr\b|<w:tblpPr\b|<wp[gc]:|position:\s*absolute")
_OBJECT = re.compile(
    rb"<(?:(?:p|xdr):(?:sp|pic|cxnSp|graphicFrame|contentPart)|p:bgPr"
    rb"|draw:(?:frame|custom-shape|rect|line|ellipse|circle|path|polygon|polyline|connector|caption|control))"
    rb"[\s>][^<>]*"
)
_PICTURE = re.compile(rb"<a:blip\b|<draw:image\b")


def may_draw_over_pictures(names: Iterable[str], read: Callable[[str], bytes]) -> bool:
    """`read` gives up to MAX_PART_BYTES of the part of that name."""
    for name in names:
        if not (_TEXT_PART.fullmatch(name) or _DRAWING_PART.fullmatch(name)):
            continue
        xml = read(name)
        if len(xml) >= MAX_PART_BYTES or _FLOATING_IN_WORD.search(xml):
            return True
        objects = _OBJECT.findall(xml)
        # Objects that are anchored as characters stand in a line of text, beside one another.
        is_floating = any(b'anchor-type="as-char"' not in each for each in objects)
        if is_floating and _PICTURE.search(xml) and (len(objects) > 1 or b'wrap="run-through"' in xml):
            return True
    return False


def note_drawing(header: Header) -> None:
    header.notes.append(
        "The document has floating objects, so text or a shape may be drawn over this picture. Only the "
        "stored picture was tested: look at the page, or save the document as a PDF and scan that."
    )
