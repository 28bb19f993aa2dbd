"""The decoders other than libjpeg. Each has its own inverse DCT, which implies its colours and upsampling."""

from typing import NamedTuple

from gpucompat.jpeg.compression import Compression
from gpucompat.names import Colour, Idct, Subsampling, Upsampling


class Decoder(NamedTuple):
    name: str
    colour: Colour
    # Where chroma has half the width.
    halved_colour: Colour
    upsampling: Upsampling

    @property
    def colours(self) -> tuple[Colour, ...]:
        return tuple(dict.fromkeys((self.colour, self.halved_colour)))

    def colour_for(self, subsampling: Subsampling) -> Colour:
        return self.halved_colour if subsampling in ("4:2:0", "4:2:2") else self.colour


DECODERS: dict[Idct, Decoder] = {
    "stb": Decoder("stb_image", "stb", "stb", "stb"),
    "go": Decoder("Go", "go", "go", "plain"),
    "ffmpeg": Decoder("FFmpeg", "ffmpeg", "ffmpeg-simd", "plain"),
}


def upsampling_of(idct: Idct) -> Upsampling | None:
    """None for libjpeg, which has a choice."""
    return DECODERS[idct].upsampling if idct in DECODERS else None


def other_decoder(compression: Compression) -> Decoder | None:
    """A decoder other than libjpeg whose arithmetic the compression names in any part."""
    for idct, decoder in DECODERS.items():
        if idct in (compression.idct, compression.upsampling) or compression.colour in decoder.colours:
            return decoder
    return None
