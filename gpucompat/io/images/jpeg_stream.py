"""Walk a JPEG's marker segments (ITU-T T.81, annex B) without decoding it.

libjpeg is silent about some truncated files and prints only the first of its warnings. So the structure is
checked here, and libjpeg gets a stream free of the harmless oddities whose warnings would hide damage.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpucompat.errors import ImageError, UntestableError
from gpucompat.io.header import Header, damaged, truncated

DHT, _DAC, _SOI, _EOI, SOS, _DQT, DRI = 0xC4, 0xCC, 0xD8, 0xD9, 0xDA, 0xDB, 0xDD
_APP0, _APP2, _APP14, _JPEG_LS = 0xE0, 0xE2, 0xEE, 0xF7
_SEQUENTIAL, _PROGRESSIVE = {0xC0, 0xC1, 0xC9}, {0xC2, 0xCA}
_ARITHMETIC = {0xC9, 0xCA}
_LOSSLESS, _HIERARCHICAL = {0xC3, 0xCB, _JPEG_LS}, {0xC5, 0xC6, 0xC7, 0xCD, 0xCE, 0xCF, 0xDE}
_FRAMES = _SEQUENTIAL | _PROGRESSIVE | _LOSSLESS | _HIERARCHICAL
_MAX_SIDE = 65500  # libjpeg's limit
# Any marker but a stuffed zero, a restart or a fill byte.
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd7\xff]")
_ENDS_A_SCAN = np.array([bool(_MARKER.match(bytes([0xFF, code]))) for code in range(256)])
_BYTES_AT_ONCE = 1 << 16

# Natural index of each zigzag position: along the antidiagonals, in alternating directions.
_ZIGZAG = sorted(range(64), key=lambda k: (k // 8 + k % 8, k // 8 if (k // 8 + k % 8) % 2 else k % 8))


@dataclass
class Component:
    vertical: int
    horizontal: int
    slot: int
    # In natural order: the table that was in `slot` when the component's first scan began.
    table: list[int] | None = None
    # Zigzag positions whose last bit has not been coded yet.
    missing: set[int] = field(default_factory=lambda: set(range(64)))


class Segment(NamedTuple):
    marker: int
    body: bytes
    # The entropy-coded bytes that follow a scan header.
    coded: bytes | memoryview = b""


@dataclass
class Stream:
    """The first picture of a JPEG file."""

    components: dict[int, Component] = field(default_factory=dict)
    # Those that shape the coefficients, up to the last scan.
    segments: list[Segment] = field(default_factory=list)
    slots: dict[int, list[int]] = field(default_factory=dict)
    height: int = 0
    width: int = 0
    scans: int = 0
    progressive: bool = False
    arithmetic: bool = False
    has_end_marker: bool = True
    jfif: bool = False
    adobe_transform: int | None = None

    def to_bytes(self) -> bytes:
        """A JPEG with the same coefficients."""
        pieces: list[bytes | memoryview] = [b"\xff\xd8"]
        for marker, body, coded in self.segments:
            pieces += [struct.pack(">BBH", 0xFF, marker, len(body) + 2), body, coded]
        return b"".join([*pieces, b"\xff\xd9"])

    @property
    def covers_every_coefficient(self) -> bool:
        return bool(self.components) and not any(each.missing for each in self.components.values())

    @property
    def is_rgb(self) -> bool:
        """libjpeg's rule for three components."""
        if self.jfif or len(self.components) != 3:
            return False
        if self.adobe_transform is not None:
            return self.adobe_transform == 0
        return bytes(self.components) == b"RGB"


def parse(data: bytes, header: Header, max_pixels: int) -> Stream:
    stream = Stream()
    try:
        for segment in segments(data):
            _read_segment(stream, segment, header, max_pixels)
    except ImageError:
        # Arithmetic coding decodes to the last block however much is missing: only its marker shows its end.
        if stream.arithmetic or not stream.covers_every_coefficient:
            raise
        stream.has_end_marker = False
    if not stream.components:
        raise damaged("it holds no JPEG frame")
    if not stream.covers_every_coefficient:
        raise truncated("its scans do not cover every coefficient")
    while stream.segments[-1].marker != SOS:
        stream.segments.pop()
    return stream


def _read_segment(stream: Stream, segment: Segment, header: Header, max_pixels: int) -> None:
    marker, body, coded = segment
    try:
        if marker in _FRAMES:
            _read_frame(stream, marker, body, header, max_pixels)
        elif marker == _DQT:
            _read_tables(stream, body)
        elif marker == SOS:
            segment = Segment(marker, _read_scan(stream, body), coded)
            stream.scans += 1
        elif marker not in (DHT, _DAC, DRI):
            _read_metadata(stream, marker, body, header)
            return
    except (struct.error, IndexError) as error:
        raise damaged("a JPEG segment is shorter than its contents") from error
    stream.segments.append(segment)


def segments(data: bytes, until_scan: bool = False) -> Iterator[Segment]:
    """From the start marker to the end marker, or only up to the first scan, whose end is slow to find."""
    found = _MARKER.search(data, data.find(b"\xff\xd8\xff") + 2)
    in_header = True
    while found:
        marker, start = found[0][1], found.end()
        if marker == _EOI or (until_scan and marker == SOS):
            return
        if marker < min(_FRAMES) and in_header:
            found = _MARKER.search(data, start)
            continue
        if marker == _SOI or marker < min(_FRAMES):
            raise damaged(f"it has a stray JPEG marker 0x{marker:02X}")
        in_header &= marker != SOS
        end = start + int.from_bytes(data[start : start + 2])
        if max(end, start + 2) > len(data):
            break
        found = (_marker_after_scan if marker == SOS else _MARKER.search)(data, max(end, start + 2))
        stop = end if marker != SOS else found.start() if found else len(data)
        yield Segment(marker, data[start + 2 : end], memoryview(data)[end:stop])
    raise truncated("it ends before its picture does")


def _marker_after_scan(data: bytes, start: int) -> re.Match[bytes] | None:
    """As `_MARKER.search`, which is several times slower over the megabytes of a scan."""
    for first in range(start, len(data), _BYTES_AT_ONCE):
        piece = np.frombuffer(data, np.uint8, min(len(data) - first, _BYTES_AT_ONCE + 1), first)
        places = np.flatnonzero((piece[:-1] == 0xFF) & (piece[1:] != 0))
        if len(places) and len(markers := places[_ENDS_A_SCAN[piece[places + 1]]]):
            return _MARKER.match(data, first + int(markers[0]))
    return None


def _read_metadata(stream: Stream, marker: int, body: bytes, header: Header) -> None:
    if stream.scans:
        return
    if marker == _APP0 and body.startswith(b"JFIF\0"):
        stream.jfif = True
    elif marker == _APP2 and body.startswith(b"MPF\0"):
        header.has_more_pictures = True
    elif marker == _APP14 and body.startswith(b"Adobe") and len(body) >= 12:
        stream.adobe_transform = body[11]


def _read_frame(stream: Stream, marker: int, body: bytes, header: Header, max_pixels: int) -> None:
    precision, height, width, count = struct.unpack_from(">BHHB", body)
    if stream.components:
        raise damaged("it has a second JPEG frame header")
    if not width or not count or len(body) != 6 + 3 * count or not 2 <= precision <= 16:
        raise damaged("its JPEG frame header is malformed")
    header.set_size(height, width, max_pixels)
    _refuse_other_processes(marker, precision, height, width)
    for name, factors, slot in struct.iter_unpack("BBB", body[6:]):
        horizontal, vertical = divmod(factors, 16)
        if not (1 <= horizontal <= 4 and 1 <= vertical <= 4):
            raise damaged("its JPEG sampling factors are impossible")
        stream.components[name] = Component(vertical, horizontal, slot)
    if len(stream.components) != count:
        raise UntestableError("unsupported_jpeg", "This JPEG gives two channels the same identifier.")
    stream.height, stream.width = height, width
    stream.progressive, stream.arithmetic = marker in _PROGRESSIVE, marker in _ARITHMETIC


def _refuse_other_processes(marker: int, precision: int, height: int, width: int) -> None:
    if marker in _LOSSLESS | _HIERARCHICAL:
        kind = "lossless" if marker in _LOSSLESS else "hierarchical"
        raise UntestableError("unsupported_jpeg", f"This is a {kind} JPEG, which the test does not model.")
    if precision == 12:
        raise UntestableError("bit_depth", "This is a 12-bit JPEG; the test models 8-bit JPEG only.")
    if precision != 8:
        raise damaged(f"its JPEG frame header claims {precision} bits per sample")
    if not height:
        raise UntestableError("unsupported_jpeg", "This JPEG's header gives no height, which libjpeg needs.")
    if max(height, width) > _MAX_SIDE:
        raise UntestableError("unsupported_jpeg", f"libjpeg reads no side longer than {_MAX_SIDE} pixels.")


def _read_tables(stream: Stream, body: bytes) -> None:
    position = 0
    while position < len(body):
        wide, slot = divmod(body[position], 16)
        layout = struct.Struct(">64H" if wide else "64B")
        steps = layout.unpack_from(body, position + 1)
        stream.slots[slot] = [step for _, step in sorted(zip(_ZIGZAG, steps, strict=True))]
        position += 1 + layout.size


def _read_scan(stream: Stream, body: bytes) -> bytes:
    """Note what a scan covers, and return its header as libjpeg should see it."""
    count = body[0]
    if len(body) != 4 + 2 * count:
        raise damaged("a JPEG scan header is malformed")
    if not stream.progressive:
        # Some cameras leave these fields zero. They mean nothing in a sequential scan.
        body = body[:-3] + bytes([0, 63, 0])
    first, last, approximation = body[-3:]
    for name in body[1 : 1 + 2 * count : 2]:
        component = stream.components.get(name)
        if component is None:
            raise damaged("a JPEG scan names a channel that the frame lacks")
        component.table = component.table or stream.slots.get(component.slot)
        if component.table is None or 0 in component.table:
            raise damaged("a quantisation table is missing or holds a zero")
        if approximation % 16 == 0:
            component.missing.difference_update(range(first, last + 1))
    return body
