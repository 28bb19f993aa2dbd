"""What becomes of blocks that are on the grid, but were compressed at another quality than the tested one."""

import numpy as np
from experiment import (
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

HEADER = ("true_qf1", "tested_qf1", "qf2", "compatible", "incompatible", "unsolved")


def main() -> None:
    parser = plot_parser(__doc__, blocks=100)
    parser.add_argument("--qualities", type=quality, nargs="+", default=[50, 60, 70, 80, 90, 95])
    args = parser.parse_args()
    qualities = sorted(set(args.qualities))
    if len(qualities) < 2:
        parser.error("a mismatch needs two different --qualities")
    originals = sample_tiles(load_photos(args), args.blocks, 8, np.random.default_rng(args.seed))
    steps = [compression(each) for each in qualities]
    figure, axes = new_figure(2, 2, size=(4.2, 3.4))
    # By second compression (none first), true quality, tested quality and status.
    table = np.empty((len(steps) + 1, len(steps), len(steps), 3))
    rows = []
    for second, true, tested in np.ndindex(table.shape[:3]):
        status = statuses(decoded(originals, steps[true]), steps[tested], [None, *steps][second], args)
        table[second, true, tested] = shares(status)
        rows.append((qualities[true], qualities[tested], [None, *qualities][second], *shares(status)))
    heat_maps(axes[0], table[0], qualities, "D", ("tested first quality", "true first quality"))
    mismatched = table[1:, ~np.eye(len(steps), dtype=bool)].reshape(len(steps), len(steps), -1, 3).mean(2)
    heat_maps(
        axes[1], mismatched, qualities, "E, other tested qualities", ("true first quality", "second quality")
    )
    save(args.out, "quantisation_mismatch", figure, HEADER, rows)


if __name__ == "__main__":
    run(main)
