"""The members of a PDF: the pictures and attached files of its last revision, then those that it dropped."""

import hashlib
import io
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO

import pypdf
from pypdf.generic import IndirectObject, StreamObject

from gpucompat.errors import ImageError
from gpucompat.io.containers.member import MAX_MEMBER_BYTES, Member, faulty_member, over_limit
from gpucompat.io.containers.pdf.finder import Picture, find_contents
from gpucompat.io.containers.pdf.image import codec_of, read_samples
from gpucompat.io.containers.pdf.masks import with_mask
from gpucompat.io.containers.pdf.objects import PictureKey, forget, reporting, using
from gpucompat.io.containers.pdf.overlays import Placement, placements_on
from gpucompat.io.containers.pdf.revisions import cut_at, earlier_revision_ends
from gpucompat.io.formats import identify
from gpucompat.io.header import Doubt, Header, Overlay
from gpucompat.observation import Observation

_MAX_REVISIONS = 100
_MAX_OVERLAYS = 200
_KIND_WORDS = {
    "text": "text",
    "shape": "a shape",
    "picture": "another picture",
    "annotation": "an annotation",
}

# By a stream's place in the file.
_Digests = dict[int, bytes]


def pdf_members(file: BinaryIO) -> list[Member]:
    last = _Revision(file)
    members = list(map(last.member, last.contents))
    if ends := earlier_revision_ends(file):
        members += _dropped(file, ends, last)
    return members


def _dropped(file: BinaryIO, ends: list[int], last: "_Revision") -> Iterator[Member]:
    """What earlier revisions held and the last does not show. Gives `last` its doubts on the way."""
    digests: _Digests = {}
    current = last.fingerprints(digests)
    held, shown = set(current.values()), {digest for each, digest in current.items() if each.pages}
    for number, end in enumerate(ends, 1):
        folder = f"revision-{number}"
        if number > _MAX_REVISIONS:
            yield faulty_member(folder, over_limit(f"the PDF has over {_MAX_REVISIONS} earlier revisions"))
            return
        try:
            revision = _Revision(cut_at(file, end))
        except ImageError as fault:
            yield faulty_member(folder, fault)
            continue
        earlier = revision.fingerprints(digests)
        unchanged = set(earlier.values())
        added = [each for each, digest in current.items() if digest not in unchanged]
        for old, digest in earlier.items():
            if digest in (shown if old.pages else held):
                continue
            held.add(digest)
            shown.add(digest)
            member = revision.member(old)
            name = f"{folder}/{member.name}"
            successors = [new for new in added if new.key == old.key or set(new.pages) & set(old.pages)]
            for new in successors:
                message = f"A later revision of the PDF put this picture in place of another, {name}."
                last.doubts.setdefault(new.key, Doubt("replaced_picture", f"{message} Compare the two."))
            fate = f"replaced it with {successors[0].member.name}" if successors else "removed it"
            message = f"This picture is from an earlier revision of the PDF. A later one {fate}."
            revision.doubts[old.key] = Doubt("earlier_picture", f"{message} Ask why.")
            yield replace(member, name=name)


class _Revision:
    def __init__(self, file: BinaryIO) -> None:
        with reporting():
            self._reader = pypdf.PdfReader(file)
            self.contents = find_contents(self._reader)
        self.doubts: dict[PictureKey, Doubt] = {}
        self._pages: dict[int, dict[PictureKey, list[Placement]] | None] = {}

    def member(self, found: Picture | Member) -> Member:
        if isinstance(found, Member):
            return found
        decode = None if found.member.identify else partial(self._decode, found)
        return replace(found.member, decode=decode, annotate=partial(self._annotate, found))

    def fingerprints(self, digests: _Digests) -> dict[Picture, bytes]:
        """For each picture and attached file, hashes of its data and of its masks as they are stored."""
        found = {}
        for picture in (each for each in self.contents if isinstance(each, Picture)):
            # One that cannot be read gets an error record, if it is in the last revision.
            with suppress(ImageError), reporting():
                found[picture] = self._digest(picture.reference, digests)
                found[picture] += b"".join(self._digest(mask, digests) for mask in picture.masks)
        return found

    def _digest(self, reference: Any, digests: _Digests) -> bytes:
        is_stored = isinstance(reference, IndirectObject)
        place = self._reader.xref.get(reference.generation, {}).get(reference.idnum) if is_stored else None
        if place is None or place not in digests:
            value = reference.get_object()
            forget(reference)
            digest = hashlib.sha256(value._data if isinstance(value, StreamObject) else repr(value).encode())
            if place is None:
                return digest.digest()
            digests[place] = digest.digest()
        return digests[place]

    def _decode(self, picture: Picture, stored: bytes, header: Header, max_pixels: int) -> Observation:
        masks = [
            placement.mask for _, placements in self._placements(picture) for placement in placements or ()
        ]
        page_mask = masks[0] if masks and masks.count(masks[0]) == len(masks) else None
        with using(picture.reference, MAX_MEMBER_BYTES) as image:
            if codec_of(image) == "JPEG":
                file = io.BytesIO(stored)
                observation = identify(file).read_picture(file, header, max_pixels)
            else:
                observation = read_samples(image, stored, header, max_pixels)
            return with_mask(observation, image, stored, page_mask, header, max_pixels)

    def _annotate(self, picture: Picture, header: Header) -> None:
        self._add_document_metadata(header)
        unread = []
        for page, placements in [] if picture.member.identify else self._placements(picture):
            if placements is None:
                unread.append(page)
                continue
            if len(header.overlays) > _MAX_OVERLAYS:
                break
            covers = dict.fromkeys(cover for placement in placements for cover in placement.covers)
            for kind, (left, bottom, right, top) in covers if header.width else ():
                x, y = math.floor(left * header.width), math.floor((1 - top) * header.height)
                width, height = (
                    math.ceil(right * header.width) - x,
                    math.ceil((1 - bottom) * header.height) - y,
                )
                header.overlays.append(Overlay(x, y, max(width, 1), max(height, 1), kind, page))
        if header.overlays:
            header.doubts.append(_drawn_over(header.overlays))
            if len(header.overlays) > _MAX_OVERLAYS:
                header.notes.append(
                    f"Only the first {_MAX_OVERLAYS} things drawn over the picture are listed."
                )
                del header.overlays[_MAX_OVERLAYS:]
        if doubt := self.doubts.get(picture.key):
            header.doubts.append(doubt)
        if unread:
            message = f"Page {unread[0]} of the PDF could not be followed, and may draw over this picture."
            header.doubts.append(Doubt("unread_page", f"{message} Compare the page with the stored picture."))

    def _placements(self, picture: Picture) -> Iterator[tuple[int, list[Placement] | None]]:
        """By page; None for a page that cannot be followed. A picture of no known page is sought on all."""
        for number in picture.pages or range(1, len(self._reader.pages) + 1):
            if number not in self._pages:
                self._pages[number] = None
                with suppress(ImageError), reporting():
                    self._pages[number] = placements_on(self._reader, self._reader.pages[number - 1])
            found = self._pages[number]
            yield number, None if found is None else found.get(picture.key, [])

    def _add_document_metadata(self, header: Header) -> None:
        with suppress(ImageError), reporting():
            if (facts := self._reader.metadata) is None:
                return
            programs = dict.fromkeys(
                str(each).rstrip("\0") for each in (facts.creator, facts.producer) if each
            )
            header.metadata.add("document_software", "; ".join(programs))
            for name, date in (("created", "creation_date"), ("modified", "modification_date")):
                try:
                    text = (value := getattr(facts, date)) and value.isoformat()
                except ValueError:
                    text = getattr(facts, f"{date}_raw")
                header.metadata.add(f"document_{name}", text)


def _drawn_over(overlays: list[Overlay]) -> Doubt:
    *others, final = dict.fromkeys(_KIND_WORDS[each.kind] for each in overlays)
    things = f"{', '.join(others)} and {final}" if others else final
    first, *further = dict.fromkeys(each.page for each in overlays)
    pages = f"page {first}" + (" and others" if further else "")
    return Doubt(
        "drawn_over",
        f"The PDF draws {things} over this picture ({pages}), so the page does not show what is stored. "
        "Compare the page with the stored picture.",
    )
