"""A picture compressed with the islow DCT and then edited, tested with the float DCT at several qualities."""

import numpy as np
from experiment import (
    COLOURS,
    TESTED,
    compression,
    load_photos,
    new_figure,
    plot_parser,
    positive,
    quality,
    run,
    save,
    shares,
    statuses,
)

from gpucompat.lab.forgery import forge
from gpucompat.lab.recipe import Recipe
from gpucompat.names import Dct

HEADER = ("tested_dct", "tested_qf1", "compatible", "incompatible", "unsolved")


def main() -> None:
    parser = plot_parser(__doc__, blocks=None)
    parser.add_argument("--qf1", type=quality, default=75, help="the true first quality")
    parser.add_argument("--qualities", type=quality, nargs="+", default=[60, 74, 75, 76, 90])
    parser.add_argument(
        "--side", type=positive, default=256, help="pixels of the first photograph to use, each way"
    )
    args = parser.parse_args()
    photo = load_photos(args)[0][: args.side, : args.side]
    rows, columns = photo.shape[0] // 8, photo.shape[1] // 8
    photo = np.broadcast_to(photo[: 8 * rows, : 8 * columns], (8 * rows, 8 * columns, 3))
    forgery = forge(photo, "inpainting", Recipe(qf1=args.qf1), seed=args.seed)
    tiles = forgery.edited.reshape(rows, 8, columns, 8, 3).swapaxes(1, 2).reshape(-1, 8, 8, 3)

    trials: list[tuple[Dct, int]] = [("islow", args.qf1)]
    trials += [("float", each) for each in args.qualities]
    figure, (axes,) = new_figure(1, len(trials) + 1, size=(1.9, 2.5))
    axes[0].imshow(forgery.mask, cmap="gray")
    axes[0].set(title="true mask", xticks=[], yticks=[])
    palette = np.array([list(bytes.fromhex(colour[1:])) for colour in COLOURS], np.uint8)
    table = []
    for each, (dct, tested) in zip(axes[1:], trials, strict=True):
        status = statuses(tiles, compression(tested, dct), None, args)
        each.imshow(palette[status.reshape(rows, columns)], interpolation="nearest")
        each.set(title=f"{dct}, {tested}", xticks=[], yticks=[])
        table.append((dct, tested, *shares(status)))
    keys = [axes[0].fill([], [], color=COLOURS[status], label=status.name.lower())[0] for status in TESTED]
    figure.legend(handles=keys, loc="outside lower center", ncols=3)
    save(args.out, "pipeline_mismatch", figure, HEADER, table)


if __name__ == "__main__":
    run(main)
