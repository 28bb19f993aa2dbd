"""What becomes of blocks that lost their grid, by a shift or a blur, at each tested quality."""

import numpy as np
from experiment import (
    COLOURS,
    TESTED,
    compression,
    decoded,
    heat_maps,
    load_photos,
    new_figure,
    plot_parser,
    quality,
    run,
    sample_tiles,
    save,
    shares,
    statuses,
)

from gpucompat.arrays import Bytes

HEADER = ("edit", "tested_qf1", "qf2", "compatible", "incompatible", "unsolved")


def shifted(tiles: Bytes, rng: np.random.Generator) -> Bytes:
    offsets = (divmod(int(offset), 8) for offset in rng.integers(1, 64, len(tiles)))
    return np.array([tile[y : y + 8, x : x + 8] for tile, (y, x) in zip(tiles, offsets, strict=True)])


def blurred(tiles: Bytes) -> Bytes:
    """The middle block of each 24 x 24 tile under a 3 x 3 mean."""
    total = sum(tiles[:, y : y + 8, x : x + 8].astype(float) for y in (7, 8, 9) for x in (7, 8, 9))
    return np.rint(total / 9).astype(np.uint8)


def main() -> None:
    parser = plot_parser(__doc__, blocks=200)
    parser.add_argument("--qf1", type=quality, default=75, help="the true first quality")
    parser.add_argument("--qualities", type=quality, nargs="+", default=[50, 60, 70, 80, 90, 95, 100])
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    tiles = decoded(sample_tiles(load_photos(args), args.blocks, 24, rng), compression(args.qf1))
    steps = [compression(each) for each in args.qualities]
    figure, axes = new_figure(2, 3)
    rows = []
    for (edit, blocks), (single, *double) in zip(
        {"shift": shifted(tiles, rng), "blur": blurred(tiles)}.items(), axes, strict=True
    ):
        table = np.array(
            [
                [shares(statuses(blocks, tested, second, args)) for tested in steps]
                for second in (None, *steps)
            ]
        )
        for qf2, line in zip((None, *args.qualities), table, strict=True):
            rows += [(edit, tested, qf2, *cell) for tested, cell in zip(args.qualities, line, strict=True)]
        for status in TESTED:
            single.plot(
                args.qualities, table[0, :, status], "o-", color=COLOURS[status], label=status.name.lower()
            )
        single.set(title=f"{edit}, D", xlabel="tested first quality", ylabel="% of blocks", ylim=(-3, 103))
        single.legend()
        heat_maps(double, table[1:], args.qualities, f"{edit}, E", ("tested first quality", "second quality"))
    save(args.out, "grid_mismatch", figure, HEADER, rows)


if __name__ == "__main__":
    run(main)
