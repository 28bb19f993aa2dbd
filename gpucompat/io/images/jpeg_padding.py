"""Find where a JPEG's coded blocks really end, and drop what lies between there and the next marker.

libjpeg gives one warning for padding, for a trailer and for damage that made it finish early, and then no
more. Walking the Huffman codes (ITU-T T.81, annexes F and G) tells these apart. The walk takes about a second
per megabyte, so it is only for files that libjpeg has complained of.
"""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpucompat.io.header import damaged
from gpucompat.io.images.jpeg_stream import DHT, DRI, SOS, Segment, Stream, segments

_RESTART = re.compile(rb"\xff[\xd0-\xd7]")
_END_OF_DATA = re.compile(rb"\xff(?!\x00)")
_SIXTEEN_ZEROS = 15
# For each 16 bits, the code that starts them: its length, and its symbol's run and size. None if none does.
_Table = list[tuple[int, int, int] | None]


class _NoCodeError(Exception):
    """The bits are no code, a block has over 64 coefficients, or the data has run out."""


def without_padding(stream: Stream) -> Stream:
    """The same picture with nothing after its blocks. Raises UnreadableError if they are not all there."""
    tables: dict[int, _Table] = {}
    for body in _default_tables():
        tables.update(_read_tables(body))
    # Per channel and block, a bit for each coefficient that an earlier scan made other than zero.
    nonzero: dict[int, list[int]] = {}
    interval, kept = 0, []
    for segment in stream.segments:
        if segment.marker == DHT:
            tables.update(_read_tables(segment.body))
        elif segment.marker == DRI:
            interval = int.from_bytes(segment.body)
        elif segment.marker == SOS:
            try:
                scan = _Scan.of(stream, segment.body, tables, nonzero)
                segment = Segment(SOS, segment.body, scan.trimmed(bytes(segment.coded), interval))
            except (_NoCodeError, IndexError, KeyError) as error:
                raise damaged("its coded blocks do not end where they should") from error
        kept.append(segment)
    return replace(stream, segments=kept)


def _default_tables() -> list[bytes]:
    """Frames of motion JPEG leave out the standard tables, which libjpeg writes unless it optimises."""
    from PIL import Image

    buffer = io.BytesIO()
    Image.new("RGB", (1, 1)).save(buffer, "JPEG")
    return [segment.body for segment in segments(buffer.getvalue()) if segment.marker == DHT]


def _read_tables(body: bytes) -> Iterator[tuple[int, _Table]]:
    position = 0
    while position < len(body):
        name, counts = body[position], body[position + 1 : position + 17]
        position += 17
        table: _Table = []
        for length, count in enumerate(counts, 1):
            for symbol in body[position : position + count]:
                table += [(length, *divmod(symbol, 16))] * (1 << 16 - length)
            position += count
        yield name, table + [None] * ((1 << 16) - len(table))


class _Bits:
    def __init__(self, data: bytes) -> None:
        # The 24 bits from each byte on hold any 16 that start in it.
        wide = np.frombuffer(data + b"\xff\xff", np.uint8).astype(np.uint32)
        self._words = (wide[:-2] << 16 | wide[1:-1] << 8 | wide[2:]).data
        self.position = 0

    def symbol(self, table: _Table) -> tuple[int, int]:
        """Read a code and the bits of its value. Returns its run and size."""
        at = self.position
        code = table[self._words[at >> 3] >> 8 - (at & 7) & 0xFFFF]
        if code is None:
            raise _NoCodeError
        length, run, size = code
        self.position = at + length + size
        return run, size

    def number(self, length: int) -> int:
        at = self.position
        self.position += length
        return self._words[at >> 3] >> 24 - (at & 7) - length & (1 << length) - 1 if length else 0


@dataclass
class _Scan:
    units: int
    # The DC and AC table of each block of an MCU.
    blocks: list[tuple[_Table, _Table]]
    first: int
    last: int
    refines: bool
    nonzero: list[int]

    @classmethod
    def of(
        cls, stream: Stream, body: bytes, tables: dict[int, _Table], nonzero: dict[int, list[int]]
    ) -> "_Scan":
        names, choices = body[1:-3:2], body[2:-3:2]
        high = max(each.vertical for each in stream.components.values())
        wide = max(each.horizontal for each in stream.components.values())
        components = [stream.components[name] for name in names]
        if len(names) == 1:
            down, across, counts = components[0].vertical, components[0].horizontal, [1]
        else:
            down, across, counts = 1, 1, [each.vertical * each.horizontal for each in components]
        units = -(-stream.height * down // (8 * high)) * -(-stream.width * across // (8 * wide))
        blocks = [
            (tables.get(choice >> 4, []), tables.get(16 | choice & 15, []))
            for choice, count in zip(choices, counts, strict=True)
            for _ in range(count)
        ]
        first, last, approximation = body[-3:]
        known = nonzero.setdefault(names[0], [0] * units) if first else []
        return cls(units, blocks, first, last, approximation >= 16, known)

    def trimmed(self, coded: bytes, interval: int) -> bytes:
        parts, kept = _RESTART.split(coded), []
        markers = [b"", *_RESTART.findall(coded)]
        for index, start in enumerate(range(0, self.units, interval or self.units)):
            units = range(start, min(start + (interval or self.units), self.units))
            data = _END_OF_DATA.split(parts[index], maxsplit=1)[0].replace(b"\xff\0", b"\xff")
            kept += [markers[index], data[: self._length(data, units)].replace(b"\xff", b"\xff\0")]
        return b"".join(kept)

    def _length(self, data: bytes, units: range) -> int:
        """How many bytes hold these MCUs."""
        bits = _Bits(data)
        if self.first:
            self._walk_band(bits, units)
        else:
            for _ in units:
                self._walk_mcu(bits)
        length = -(-bits.position // 8)
        if length > len(data) or (length < len(data) and not self._ends_here(bits, data, length)):
            raise _NoCodeError
        return length

    def _ends_here(self, bits: _Bits, data: bytes, length: int) -> bool:
        """Whether the encoder stopped here too, so that the rest of `data` is no part of the picture."""
        if not data[length:].strip(b"\0"):
            # Zeros are valid codes, so those that replace lost data get decoded.
            return not data[:length].endswith(b"\0\0")
        if not _ones_follow(data, bits.position):
            return False
        if self.last < 63 or self.first:
            return True
        # After damage a decoder falls back into step, with some whole units to spare.
        try:
            while bits.position <= 8 * len(data) - 8:
                self._walk_mcu(bits)
            return not _ones_follow(data, bits.position)
        except (_NoCodeError, IndexError):
            return True

    def _walk_mcu(self, bits: _Bits) -> None:
        """A unit of a sequential scan, or of a progressive scan of DC coefficients."""
        if self.refines:
            bits.position += len(self.blocks)
            return
        symbol, last = bits.symbol, self.last
        for dc, ac in self.blocks:
            symbol(dc)
            index = 0
            while index < last:
                run, size = symbol(ac)
                if not size and run != _SIXTEEN_ZEROS:
                    break
                index += run + 1
            if index > last:
                raise _NoCodeError

    def _walk_band(self, bits: _Bits, blocks: range) -> None:
        """A progressive scan of AC coefficients. Refining costs a bit for each that is not zero already."""
        table, empty = self.blocks[0][1], 0
        for block in blocks:
            index, known = self.first, self.nonzero[block] if self.refines else 0
            while not empty and index <= self.last:
                run, size = bits.symbol(table)
                if not size and run != _SIXTEEN_ZEROS:
                    empty = (1 << run) + bits.number(run)
                    break
                while (is_known := known >> index & 1) or run:
                    bits.position += is_known
                    run -= 1 - is_known
                    index += 1
                if index > self.last:
                    raise _NoCodeError
                self.nonzero[block] |= bool(size) << index
                index += 1
            if empty:
                empty -= 1
                bits.position += ((known & (2 << self.last) - 1) >> index).bit_count()


def _ones_follow(data: bytes, position: int) -> bool:
    """An encoder fills its last byte with ones."""
    ones = (1 << -position % 8) - 1
    return data[(position - 1) // 8] & ones == ones
