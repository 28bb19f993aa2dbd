"""Train the network of the decision from a folder of photographs that were never JPEGs."""

import argparse
import os
from pathlib import Path

from experiment import positive, run

from gpucompat.errors import UsageError
from gpucompat.lab.dataset import find_photos
from gpucompat.verdict.inference import WEIGHTS


def main() -> None:
    try:
        from gpucompat.lab.training.run import Plan, train
    except ImportError as error:
        raise UsageError(f'Training needs {error.name}: pip install ".[train]"') from None
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("photos", type=Path)
    parser.add_argument("--seed", type=int, default=Plan.seed, help="of the simulation and of the weights")
    parser.add_argument("--pictures", type=positive, default=Plan.pictures, help="shared among the rounds")
    parser.add_argument("--calibration", type=positive, default=Plan.calibration, help="held-out pictures")
    parser.add_argument("--epochs", type=positive, help="passes in each round: 8, or 2 with --start")
    parser.add_argument("--rounds", type=positive, default=Plan.rounds, help="of simulation and fitting")
    parser.add_argument("--start", type=Path, help="weights to continue from")
    parser.add_argument(
        "--earlier", type=Path, nargs="+", default=[], help="earlier work folders, reused as the first round"
    )
    parser.add_argument("--refit", action="store_true", help="one round, on the pictures in --work")
    parser.add_argument("--jobs", type=positive, default=os.cpu_count(), help="cores to use")
    parser.add_argument(
        "--work", type=Path, default=Path("training"), help="kept to resume; delete it after a change"
    )
    parser.add_argument("--out", type=Path, default=WEIGHTS, help="the weights")
    args = parser.parse_args()
    plan = Plan(
        args.seed,
        args.pictures,
        args.calibration,
        args.epochs,
        args.jobs,
        1 if args.refit else args.rounds,
        args.start,
        (*args.earlier, *[args.work] * args.refit),
    )
    work = args.work / "refit" if args.refit else args.work
    model = train(find_photos([args.photos]), plan, work, args.out)
    print(f"Wrote {args.out}.")
    print(f"Review begins at a strength of {model.review_threshold:.2f}.")
    print(f"A finding begins at {model.finding_threshold:.2f}.")


if __name__ == "__main__":
    run(main)
