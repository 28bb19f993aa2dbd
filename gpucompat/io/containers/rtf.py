"""The pictures of a Rich Text Format document: each `\\pict` group holds one, mostly as hexadecimal text."""

import re
from collections.abc import Iterator
from functools import partial
from typing import BinaryIO

from gpucompat.io.containers.member import (
    MAX_MEMBERS,
    Member,
    faulty_member,
    known_format,
    too_many_members,
    unread_container,
)
from gpucompat.io.containers.office import note_drawing
from gpucompat.io.containers.span import Span
from gpucompat.io.formats import HEAD_BYTES, format_of

# Word follows a picture with a copy for old readers, in a `\nonshppict` group.
_GROUP = re.compile(rb"\\(?:(nonshppict)\s*+\{\s*+\\pict|pict|(objdata))(?![a-z])|\\\\")
_TOKEN = re.compile(rb"\\([a-zA-Z]++)(-?\d{1,10})? ?|\\.|([{}])|([^\\{}]++)", re.DOTALL)
_NOT_HEX = bytes(set(range(256)) - set(b"0123456789abcdefABCDEF"))
# A floating shape, a drawing or a positioned frame.
_FLOATING = re.compile(rb"\\(?:shp|do|pos[xy]-?\d+)(?![a-z])")


def rtf_members(file: BinaryIO) -> list[Member]:
    text = Span.whole(file).read()
    annotate = note_drawing if _FLOATING.search(text) else None
    members: list[Member] = []
    position = 0
    while group := _GROUP.search(text, position):
        position = group.end()
        if group[0] == b"\\\\":
            continue
        unpack = partial(_content, text, position)
        size, head = 0, b""
        for piece, position in _pieces(text, group.end()):  # noqa: B007 (the search goes on after the group)
            size, head = size + len(piece), head + piece[: HEAD_BYTES - len(head)]
        name, kind = f"{'object' if group[2] else 'picture'}-{len(members) + 1}", format_of(head)
        if group[1] or not size:
            continue
        if kind and not group[2]:
            members.append(Member(name, size, unpack, known_format(kind), annotate=annotate))
        else:
            what = "this embedded object" if group[2] else "this Windows metafile or bitmap"
            advice = "Open the document, save the picture or object as a file of its own, and scan that."
            members.append(faulty_member(name, unread_container(what, advice)))
        if len(members) > MAX_MEMBERS:
            raise too_many_members()
    return members


def _content(text: bytes, start: int) -> bytes:
    return b"".join(piece for piece, _ in _pieces(text, start))


def _pieces(text: bytes, position: int) -> Iterator[tuple[bytes, int]]:
    """The data of the group that is open at `position`, in pieces, each with the place after it."""
    depth = 0
    while depth >= 0 and (token := _TOKEN.match(text, position)):
        word, number, brace, plain = token.groups()
        position, piece = token.end(), b""
        if brace:
            depth += 1 if brace == b"{" else -1
        elif word == b"bin":
            piece = text[position : position + max(0, int(number or 0))]
            position += len(piece)
        elif plain and depth == 0:
            digits = plain.translate(None, _NOT_HEX)
            piece = bytes.fromhex(digits[: len(digits) // 2 * 2].decode())
        yield piece if depth == 0 else b"", position
