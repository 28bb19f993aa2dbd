"""Make a few small sample images from the photographs that scikit-image bundles. Nothing is downloaded."""

import argparse
from pathlib import Path

from gpucompat.evidence import libjpeg
from gpucompat.jpeg.compression import Compression
from gpucompat.lab.forgery import forge
from gpucompat.lab.recipe import Recipe

CREDITS = """\
The samples are made from photographs bundled with scikit-image (skimage.data).
Files named *-forged.jpg are altered versions, made to test gpucompat.

astronaut  Eileen Collins, from the NASA Great Images database. Public domain.
chelsea    Stefan van der Walt. CC0.
coffee     Rachel Michetti, courtesy of Pikolo Espresso Bar. CC0.
"""


def samples() -> dict[str, bytes]:
    try:
        from skimage import data
    except ImportError:
        raise SystemExit("The samples need scikit-image: pip install scikit-image") from None
    astronaut, chelsea, coffee = data.astronaut(), data.chelsea(), data.coffee()
    twice = Recipe(qf1=90, qf2=95)
    return {
        "astronaut-untouched.jpg": forge(astronaut, "none", twice).file_bytes(),
        "chelsea-untouched.jpg": forge(chelsea, "none", twice).file_bytes(),
        "chelsea-forged.jpg": forge(chelsea, "inpainting", twice, seed=4).file_bytes(),
        "coffee-forged.jpg": forge(coffee, "copy-move", twice, seed=1).file_bytes(),
        "coffee-compressed-once.jpg": libjpeg.encode(coffee, Compression(libjpeg.standard_tables(95, 3))),
        "CREDITS.txt": CREDITS.encode(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="folder to write to")
    out = parser.parse_args().out
    files = {out / name: content for name, content in samples().items()}
    try:
        for path, content in files.items():
            if path.exists() and path.read_bytes() != content:
                raise SystemExit(f"{path} exists and is not this sample; choose another folder.")
        out.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            path.write_bytes(content)
    except OSError as error:
        raise SystemExit(f"Cannot write to {out}: {error.strerror}.") from None
    print(f"Wrote {len(files) - 1} images and their credits to {out}.")


if __name__ == "__main__":
    main()
