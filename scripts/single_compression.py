"""The paper's single-compression table: JPEG, edit, saved losslessly. Prints Markdown."""

from experiment import load_photos, localise, print_header, print_row, quality, run, table_parser

# Levecque, Butora and Bas, arXiv 2408.17106: the mean over qualities 60, 75 and 90, in percent.
PAPER = (99.98, 0)


def main() -> None:
    parser = table_parser(__doc__)
    parser.add_argument("--qf1", type=quality, nargs="+", default=[60, 75, 90])
    args = parser.parse_args()
    photos = load_photos(args)
    print_header("qf1", "accuracy", "FPR", "verdicts")
    cells = []
    for qf1 in args.qf1:
        cells.append(localise(photos, args, qf1))
        print_row(qf1, *cells[-1].columns())
    print_row("mean", *sum(cells[1:], cells[0]).columns())
    print_row("the paper's mean", *PAPER, "")


if __name__ == "__main__":
    run(main)
