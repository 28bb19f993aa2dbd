"""The paper's double-compression table: JPEG, edit, JPEG again. Prints Markdown."""

from itertools import product

from experiment import load_photos, localise, print_header, print_row, quality, run, table_parser

FIRST, SECOND = (60, 75, 90), (50, 60, 75, 90, 95)
# Levecque, Butora and Bas, arXiv 2408.17106: (balanced accuracy, false positive rate) in percent.
_PAPER_ROWS = (
    ((50.0, 0.0), (50.0, 0.0), (92.5, 0.1), (98.6, 0.0), (99.4, 0.0)),
    ((50.3, 0.3), (50.1, 0.3), (50.1, 0.0), (97.8, 0.0), (99.2, 0.0)),
    ((50.4, 1.4), (50.6, 1.0), (50.4, 0.8), (54.6, 0.1), (99.0, 0.3)),
)
PAPER = dict(zip(product(FIRST, SECOND), (cell for row in _PAPER_ROWS for cell in row), strict=True))


def main() -> None:
    parser = table_parser(__doc__)
    parser.add_argument("--qf1", type=quality, nargs="+", default=FIRST)
    parser.add_argument("--qf2", type=quality, nargs="+", default=SECOND)
    args = parser.parse_args()
    photos = load_photos(args)
    print_header("qf1", "qf2", "paper's accuracy", "paper's FPR", "accuracy", "FPR", "verdicts")
    for qf1, qf2 in product(args.qf1, args.qf2):
        print_row(qf1, qf2, *PAPER.get((qf1, qf2), ("", "")), *localise(photos, args, qf1, qf2).columns())


if __name__ == "__main__":
    run(main)
