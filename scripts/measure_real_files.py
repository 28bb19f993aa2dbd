"""Scan a folder of forged pictures and one of ordinary pictures with no flags, and tabulate the verdicts."""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

from experiment import print_header, print_row, run, scan_folder

from gpucompat.evidence.results import load_records
from gpucompat.lab.evaluation import evaluate_results
from gpucompat.results.ranking import GROUPS, group_of


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("forged", type=Path)
    parser.add_argument("ordinary", type=Path)
    parser.add_argument(
        "--masks", type=Path, help="NAME.png or NAME_gt.png for some forgeries; white is edited"
    )
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        print_header("pictures", "files", *GROUPS)
        for kind, folder in (("forged", args.forged), ("ordinary", args.ordinary)):
            scan_folder(folder, Path(name, kind))
            counts = Counter(map(group_of, load_records(Path(name, kind))))
            print_row(kind, counts.total(), *(counts[group] for group in GROUPS))
        if args.masks and (figures := evaluate_results(Path(name, "forged"), args.masks).to_json())["mean"]:
            print(f"\nMean pixel F1 over {figures['scored']} masks: {figures['mean']['f1']:.1f}%.")


if __name__ == "__main__":
    run(main)
