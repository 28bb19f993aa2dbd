"""A file that is compressed as a whole: a tar archive, whose members it takes as its own, or any other."""

import bz2
import gzip
import lzma
from functools import partial
from typing import BinaryIO

from gpucompat.io.containers.member import MAX_LZMA_MEMORY, Member, known_format, over_limit, require_room
from gpucompat.io.containers.tar import PIECE_BYTES, Unwrap, reporting, tar_members
from gpucompat.io.formats import HEAD_BYTES, format_of


def gzip_members(file: BinaryIO) -> list[Member]:
    return _members(file, gzip.open)


def bzip2_members(file: BinaryIO) -> list[Member]:
    return _members(file, bz2.open)


def xz_members(file: BinaryIO) -> list[Member]:
    # `lzma.open` takes no limit on memory, so the first block's demand is checked beforehand.
    with reporting():
        try:
            lzma.LZMADecompressor(memlimit=MAX_LZMA_MEMORY).decompress(file.read(HEAD_BYTES), 1)
        except lzma.LZMAError as error:
            if "limit" in str(error):
                raise over_limit(f"it needs over {MAX_LZMA_MEMORY >> 20} MiB of memory to unpack") from error
    return _members(file, lzma.open)


def _members(file: BinaryIO, unwrap: Unwrap) -> list[Member]:
    file.seek(0)
    with reporting(), unwrap(file) as stream:
        head = stream.read(HEAD_BYTES)
        if (kind := format_of(head)) is None:
            return []
        if kind.name != "tar":
            size = len(head)
            while piece := stream.read(PIECE_BYTES):
                size += len(piece)
                require_room(size)
            return [Member("content", size, partial(_unpack, file, unwrap, size), known_format(kind))]
    return tar_members(file, unwrap)


def _unpack(file: BinaryIO, unwrap: Unwrap, size: int) -> bytes:
    file.seek(0)
    with reporting(), unwrap(file) as stream:
        return stream.read(size)
