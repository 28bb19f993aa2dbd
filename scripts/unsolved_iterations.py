"""The share of untouched blocks left without an antecedent, against the search's budget."""

import argparse
from collections.abc import Sequence
from itertools import product
from typing import get_args

import numpy as np
from experiment import (
    compression,
    decoded,
    load_photos,
    new_figure,
    plot_parser,
    run,
    sample_tiles,
    save,
    statuses,
)

from gpucompat.arrays import Bytes, Flags
from gpucompat.names import SearchName, Status

# The histories of the paper's two tables; None is no second compression.
HISTORIES = list(product((60, 75, 90), (None, 50, 60, 75, 90, 95)))
HEADER = ("search", "max_iter", "kind", "blocks", "unsolved", "incompatible")


def measure(photos: Sequence[Bytes], args: argparse.Namespace) -> tuple[Bytes, Flags]:
    """Each block's status, and whether its first decoding touched 0 or 255."""
    rng = np.random.default_rng(args.seed)
    status, clipped = [], []
    for qf1, qf2 in HISTORIES:
        tiles = decoded(sample_tiles(photos, args.blocks, 8, rng), compression(qf1))
        status.append(statuses(tiles, compression(qf1), compression(qf2) if qf2 else None, args))
        clipped.append(np.isin(tiles, (0, 255)).any((1, 2, 3)))
    return np.concatenate(status), np.concatenate(clipped)


def main() -> None:
    parser = plot_parser(__doc__, blocks=1000, one_search=False)
    parser.add_argument("--budgets", type=int, nargs="+", default=[0, 1, 3, 10, 30, 100, 300, 1000, 5000])
    parser.add_argument("--searches", nargs="+", choices=get_args(SearchName), default=get_args(SearchName))
    args = parser.parse_args()
    photos = load_photos(args)
    figure, ((axes,),) = new_figure(1, 1, size=(6.4, 4.2))
    rows = []
    for search, colour in zip(args.searches, ("#0072b2", "#d55e00"), strict=False):
        curves: dict[str, list[float]] = {"unclipped": [], "clipped": []}
        for budget in sorted(args.budgets):
            status, clipped = measure(
                photos, argparse.Namespace(**vars(args), search=search, max_iter=budget)
            )
            for kind, chosen in (("unclipped", status[~clipped]), ("clipped", status[clipped])):
                counts = [int(np.sum(chosen == each)) for each in (Status.UNSOLVED, Status.INCOMPATIBLE)]
                rows.append((search, budget, kind, len(chosen), *counts))
                curves[kind].append(100 * sum(counts) / len(chosen) if len(chosen) else np.nan)
        for (kind, curve), style in zip(curves.items(), ("o-", "s--"), strict=True):
            axes.plot(
                sorted(args.budgets),
                curve,
                style,
                color=colour,
                clip_on=False,
                label=f"{search}, {kind}",
            )
    axes.set_xscale("symlog", linthresh=1)
    axes.set_yscale("symlog", linthresh=0.01)
    axes.set(xlabel="iterations allowed", ylabel="% of untouched blocks without an antecedent", ylim=(0, 100))
    axes.legend()
    save(args.out, "unsolved_iterations", figure, HEADER, rows)


if __name__ == "__main__":
    run(main)
