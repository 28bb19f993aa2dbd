"""The attachments and inline pictures of a MIME message (RFC 2045 and 2046): mail, or an MHTML page.

The standard library parses the headers and undoes the transfer encodings. The parts are found here, by their
places in the file, since `email.parser` would hold a message in memory at many times its size.
"""

import binascii
import email.header
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from email.errors import MessageError
from email.message import Message
from email.parser import HeaderParser
from functools import partial
from itertools import count
from typing import BinaryIO
from urllib.parse import unquote

from gpucompat.io.containers.member import (
    MAX_MEMBERS,
    Member,
    faulty_member,
    known_format,
    over_limit,
    too_many_members,
)
from gpucompat.io.containers.span import Span
from gpucompat.io.formats import HEAD_BYTES, MAIL_PREAMBLE, format_of
from gpucompat.io.header import damaged, truncated

# Multiparts and forwarded messages inside one another.
_MAX_NESTING = 64
_MAX_HEADER_BYTES = 1 << 20
# Text is searched for pictures in memory.
_MAX_TEXT_BYTES = 128 << 20
# Lines that continue a field, or start one. An mbox's "From " line may come first.
_HEADER = re.compile(rb"(?:>?From [^\n]*+\n)*+((?:(?:[!-9;-~]++ *+:|[ \t])[^\n]*+(?:\n|\Z))*+)(\r?\n)?")
_BLANK_LINE = re.compile(rb"\n\r?\n")
_DATA_URL = re.compile(rb"data:image/([\w.+-]{1,20});base64,([A-Za-z0-9+/=\s]++)")
_UUENCODED = re.compile(rb"^begin [0-7]{3,4} ([^\r\n]++)\r?\n((?:[ -`]++\r?\n)++)\s*+end\b", re.MULTILINE)
_FORWARDED = ("message/rfc822", "message/global", "message/news")
_AS_STORED = ("", "7bit", "8bit", "binary")


def mail_members(file: BinaryIO) -> list[Member]:
    whole = Span.whole(file)
    preamble = re.match(MAIL_PREAMBLE, whole.head(HEAD_BYTES))
    assert preamble is not None
    members = []
    for member in _Walk().part(whole.between(preamble.end(), whole.end), "", 1, "text/plain"):
        members.append(member)
        if len(members) > MAX_MEMBERS:
            raise too_many_members()
    return members


class _Walk:
    """Parts with no name are numbered in their order. A forwarded message becomes a folder."""

    def __init__(self) -> None:
        self._parts, self._messages = count(1), count(1)

    def part(self, span: Span, folder: str, depth: int, default_type: str) -> Iterator[Member]:
        number = next(self._parts)
        if number > 4 * MAX_MEMBERS:
            raise too_many_members()
        unnamed = f"{folder}part-{number}"
        if depth > _MAX_NESTING:
            yield faulty_member(unnamed, over_limit(f"it lies inside {_MAX_NESTING} parts of the message"))
            return
        header, body = _split_header(span)
        header.set_default_type(default_type)
        encoding = header.get("content-transfer-encoding", "").strip().lower()
        if header.get_content_maintype() == "multipart":
            yield from self._multipart(header, body, folder, depth, unnamed)
        elif header.get_content_type() in _FORWARDED and encoding in _AS_STORED:
            yield from self.part(body, f"{folder}forwarded-{next(self._messages)}/", depth + 1, "text/plain")
        else:
            yield from _leaf(header, body, encoding, folder, unnamed)

    def _multipart(self, header: Message, body: Span, folder: str, depth: int, name: str) -> Iterator[Member]:
        boundary = re.escape((header.get_boundary() or "").encode())
        delimiter = re.compile(rb"\n--%b(--)?(?=[ \t]*+(?:\r?\n|\Z))" % boundary)
        default_type = "message/rfc822" if header.get_content_subtype() == "digest" else "text/plain"
        start = None
        # The line break before a delimiter belongs to it, and the first may be the header's last.
        for before, after, match in body.between(body.start - 1, body.end).search(delimiter):
            if start is not None:
                yield from self.part(_trimmed(body.between(start, before)), folder, depth + 1, default_type)
            if match[1]:
                return
            start = after
        if start is not None:
            yield from self.part(_trimmed(body.between(start, body.end)), folder, depth + 1, default_type)
            yield faulty_member(name, truncated("the message ends before its last boundary"))
        elif body.head(HEAD_BYTES).strip():
            yield faulty_member(name, damaged("the boundary between the message's parts is missing"))


def _trimmed(part: Span) -> Span:
    """Without the rest of the delimiter's line before it, and half a line break after it."""
    start = part.start + part.head(1024).find(b"\n") + 1
    return part.between(start, part.end - (part.between(part.end - 1, part.end).head(1) == b"\r"))


def _split_header(span: Span) -> tuple[Message, Span]:
    head = span.head(HEAD_BYTES)
    if not _BLANK_LINE.search(head):
        head = span.head(_MAX_HEADER_BYTES)
    match = _HEADER.match(head)
    assert match is not None
    fields, end = match[1], match.end()
    if fields and not match[2] and (blank := _BLANK_LINE.search(head, end - 1)):
        # A line that is no field, as when a long one was wrapped by hand, must not hide those after it.
        rest = re.findall(rb"(?im)^content-[\w-]+:.*\n(?:[ \t].*\n)*", head[end : blank.end()])
        if rest or b"boundary" in fields.lower():
            fields, end = fields + b"".join(rest), blank.end()
    try:
        text = fields.decode()
    except UnicodeDecodeError:
        text = fields.decode("cp1252", "replace")
    return HeaderParser().parsestr(text), span.between(span.start + end, span.end)


def _leaf(header: Message, body: Span, encoding: str, folder: str, unnamed: str) -> Iterator[Member]:
    decode = _DECODERS.get(encoding, bytes)
    unpack = partial(_decoded, body, decode)
    # Quoted-printable text takes up to three bytes for one.
    kind = format_of(decode(body.head(4 * HEAD_BYTES))[:HEAD_BYTES])
    name = _file_name(header)
    is_text = header.get_content_maintype() == "text"
    # A reply that quotes a header looks like mail, but only a whole message's source has parts.
    if is_text and kind and kind.name == "mail" and not name and b"boundary=" not in unpack():
        kind = None
    if kind or name or not is_text:
        suffix = f".{header.get_content_subtype()}" if header.get_content_maintype() == "image" else ""
        size = body.size * 3 // 4 if encoding == "base64" else body.size
        yield Member(folder + name if name else unnamed + suffix, size, unpack, known_format(kind))
    if is_text and not kind:
        yield from _pictures_in_text(body, decode, folder, unnamed)


def _pictures_in_text(
    body: Span, decode: Callable[[bytes], bytes], folder: str, name: str
) -> Iterator[Member]:
    """Data URLs in HTML, and files that are uuencoded in plain text."""
    if body.size > _MAX_TEXT_BYTES:
        yield faulty_member(name, over_limit(f"its text is longer than {_MAX_TEXT_BYTES >> 20} MiB"))
        return
    text = _decoded(body, decode)
    found = [
        (f"{name}/inline-{number}.{match[1].decode()}", match[2], _from_base64)
        for number, match in enumerate(_DATA_URL.finditer(text), 1)
    ]
    if b"begin " in text:
        found += [
            (folder + match[1].decode(errors="replace"), match[0], _from_uuencoding)
            for match in _UUENCODED.finditer(text)
        ]
    for path, encoded, undo in found:
        kind = format_of(undo(encoded[: 2 * HEAD_BYTES])[:HEAD_BYTES])
        yield Member(path, len(encoded) * 3 // 4, partial(undo, encoded), known_format(kind))


def _file_name(header: Message) -> str:
    """From RFC 2231 parameters, the encoded words of RFC 2047 that many mailers use, or an MHTML address."""
    name = ""
    with suppress(MessageError, LookupError, ValueError, TypeError):
        name = header.get_filename("")
        if "=?" in name:
            name = str(email.header.make_header(email.header.decode_header(name)))
    address = header.get("content-location", "")
    if not name and header.get_content_maintype() != "text" and not address.startswith("data:"):
        name = unquote(re.split("[?#]", address)[0])
    return " ".join(re.split(r"[/\\]", name)[-1].split())


def _decoded(body: Span, decode: Callable[[bytes], bytes]) -> bytes:
    return decode(body.read())


def _from_base64(data: bytes) -> bytes:
    """Data that is cut short gives what it holds, and the picture's own reader tells that it is."""
    try:
        return binascii.a2b_base64(data)
    except binascii.Error:
        digits = re.sub(rb"[^A-Za-z0-9+/]+", b"", data)
        return binascii.a2b_base64(digits[: len(digits) - (len(digits) % 4 == 1)] + b"==")


def _from_uuencoding(data: bytes) -> bytes:
    lines = data.partition(b"begin ")[2].splitlines()[1:]
    decoded = bytearray()
    with suppress(binascii.Error):
        for line in filter(None, lines):
            # Its first character counts its bytes. Some encoders pad it further.
            decoded += binascii.a2b_uu(line[: 1 + (4 * ((line[0] - 32) & 63) + 2) // 3])
    return bytes(decoded)


_DECODERS: dict[str, Callable[[bytes], bytes]] = {
    "base64": _from_base64,
    "quoted-printable": binascii.a2b_qp,
    **dict.fromkeys(("x-uuencode", "uuencode", "x-uue", "uue"), _from_uuencoding),
}
