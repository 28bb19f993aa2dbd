"""Why one block has its status, for a person."""

import numpy as np

from gpucompat.arrays import Ints
from gpucompat.backends.protocol import Backend
from gpucompat.backends.selection import select_backend
from gpucompat.backends.target import load_target
from gpucompat.errors import UsageError
from gpucompat.evidence.refutation import CHANNELS, lattice_costs, misses, refutation
from gpucompat.history.description import summarise
from gpucompat.names import Status
from gpucompat.observation import Observation
from gpucompat.options import Options
from gpucompat.search.picture import PictureSolution
from gpucompat.search.tolerant import ALLOWANCE
from gpucompat.verdict.analysis import Examination, examine


def explain_block(observation: Observation, options: Options, row: int, column: int) -> str:
    """Scans the whole image, so the status is a scan's. `row` and `column` index the status map."""
    backend = select_backend(options.backend)
    return describe_block(backend, examine(backend, observation, options), row, column)


def describe_block(backend: Backend, examination: Examination, row: int, column: int) -> str:
    finding, framed, solved = (
        examination.finding,
        examination.decision.test.frame,
        examination.decision.test.solved,
    )
    history = finding.history
    assert history is not None and finding.maps is not None
    numbers = framed.as_stored(framed.as_map(np.arange(framed.testable.size)))
    if not (0 <= row < numbers.shape[0] and 0 <= column < numbers.shape[1]):
        rows, columns = (size - 1 for size in numbers.shape)
        raise UsageError(
            f"This image has block rows 0 to {rows} and columns 0 to {columns}, not {row} {column}."
        )
    status, score = Status(finding.maps.status[row, column]), float(finding.maps.score[row, column])
    y, x = (
        max(8 * index - -offset % 8, 0) for index, offset in zip((row, column), history.grid, strict=True)
    )
    place = "in the mask" if finding.maps.flagged[row, column] else "not in the mask"
    if status == Status.UNCHECKED:
        why = ["It is cut by the image's edge, has transparent pixels or lies outside the picture."]
    elif not history.is_searched:
        why = ["Only its fit to the first compression's lattice was tested: this is statistical evidence."]
    elif history.exact:
        why = _why(backend, solved, int(numbers[row, column]), status, score)
    else:
        why = [
            f"Its luma lies {score:.2f} grey levels from the lattice, and up to {ALLOWANCE} is allowed.",
            "This is statistical evidence: no modelled codec reproduces this image bit for bit.",
        ]
    if status != Status.UNCHECKED and finding.maps.suspicion is not None:
        odds = finding.maps.suspicion[row, column]
        why.insert(
            0, f"From it and the blocks around it, the model's log-odds that it was edited are {odds:+.1f}."
        )
    heading = f"Block {row} {column} (from pixel x {x}, y {y}) is {status.name.lower()}, and {place}."
    return "\n".join(
        [summarise(history), f"The image is {finding.verdict}. {finding.message}", "", heading, *why]
    )


def _why(backend: Backend, solved: PictureSolution, block: int, status: Status, score: float) -> list[str]:
    solution = solved.solution
    if status == Status.INCOMPATIBLE:
        return refutation(backend, solved.links, block)
    if status == Status.COMPATIBLE:
        antecedent = solution.candidates[block]
        what = "its luma" if len(antecedent) < solved.links[-1].problem.plan.first.channels else "it"
        return [
            f"These quantised coefficients of the first compression give {what} exactly:",
            *_grids(antecedent),
        ]
    if solution.status[block] == Status.COMPATIBLE:
        return [f"Its luma has an antecedent, but its MCU's chroma lies {score:.2f} grey levels from one."]
    lines = [
        f"The search found no antecedent and no proof. Its best point lies {score:.2f} grey levels away."
    ]
    if solution.skipped[block]:
        return [*lines, "The budget ran out before this block's turn; --thorough searches every block."]
    if not solution.unclipped[block]:
        return [*lines, "The block may have clipped, so distance from the lattice proves nothing."]
    problem = solved.links[-1].problem.take(np.array([block]))
    target = load_target(problem.plan, problem.observed, problem.side)
    return [*lines, "", *misses(target, int(lattice_costs(target).argmax()))]


def _grids(coefficients: Ints) -> list[str]:
    lines = []
    for name, channel in zip(CHANNELS, coefficients, strict=False):
        lines += ["", name, *("".join(f"{value:>6}" for value in row) for row in channel.reshape(8, 8))]
    return lines
