"""The real stb_image, Go and FFmpeg, each as a function from a JPEG file's bytes to RGB pixels."""

import io
import platform
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support.needs import needs

_STB = """
#define STB_IMAGE_IMPLEMENTATION
#define STBI_ONLY_JPEG
#include <stb/stb_image.h>
int main() {
    int width, height, channels;
    const stbi_uc* pixels = stbi_load_from_file(stdin, &width, &height, &channels, 3);
    return !pixels || !fwrite(pixels, 3, width * height, stdout);
}
"""
_GO = """
package main
import ("image"; "image/draw"; "image/jpeg"; "os")
func main() {
    decoded, err := jpeg.Decode(os.Stdin)
    if err != nil { panic(err) }
    pixels := image.NewRGBA(decoded.Bounds())
    draw.Draw(pixels, pixels.Bounds(), decoded, image.Point{}, draw.Src)
    os.Stdout.Write(pixels.Pix)
}
"""


def real_decoder(name, folder):
    command = {"stb": _stb, "go": _go, "ffmpeg": _ffmpeg}[name](folder)

    def decode(content):
        width, height = Image.open(io.BytesIO(content)).size
        pixels = np.frombuffer(_run(command, content), np.uint8).reshape(height, width, -1)
        return pixels[..., :3].copy()

    return decode


def _stb(folder):
    needs(program="g++", header="stb/stb_image.h")
    _run(["g++", "-x", "c++", "-", "-o", folder / "stb"], _STB.encode())
    return [folder / "stb"]


def _go(folder):
    needs(program="go")
    release = _run(["go", "env", "GOVERSION"]).decode()
    if int(release.split(".")[1][:2]) > 25:
        pytest.skip("Go changed its inverse DCT in 1.26.")
    source = Path(folder, "decode.go")
    source.write_text(_GO)
    _run(["go", "build", "-o", folder / "go", source])
    return [folder / "go"]


def _ffmpeg(_):
    needs(module="imageio_ffmpeg")
    if platform.machine() not in ("x86_64", "AMD64"):
        pytest.skip("FFmpeg is modelled as it runs on x86-64.")
    import imageio_ffmpeg

    arguments = "-v error -f jpeg_pipe -i - -f rawvideo -pix_fmt rgb24 -"
    return [imageio_ffmpeg.get_ffmpeg_exe(), *arguments.split()]


def _run(command, given=b""):
    return subprocess.run(command, input=given, capture_output=True, check=True).stdout
