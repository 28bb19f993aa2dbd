import numpy as np
import pytest

from gpucompat import Compression, Status, standard_tables
from gpucompat.backends.plan import UNIT
from gpucompat.history.model import History
from gpucompat.neighbourhood import between, label
from gpucompat.search.solution import Solution
from gpucompat.verdict.masking import count_huddled, find_clusters, grow_mask
from gpucompat.verdict.suspicion import Suspicion, weigh


def suspicion_of(drawing):
    """# is proved, S suspected, ? unsolved with a low score and . compatible."""
    cells = np.pad(np.array([list(row) for row in drawing.split()]), 20, constant_values=".")
    unsolved = (cells == "S") | (cells == "?")
    score = np.select([cells == ".", cells == "?"], [0, 0.2], 9.0)
    return Suspicion(
        cells == ".", cells == "#", unsolved, unsolved, cells == "S", cells == "#", score, cells == "#"
    )


def mask_of(drawing):
    suspicion = suspicion_of(drawing)
    clusters = find_clusters(suspicion)
    mask = grow_mask(suspicion, clusters, None, enclosed=7) if clusters.count else clusters.members
    return " ".join("".join(row) for row in np.where(mask, "x", ".")[20:-20, 20:-20])


@pytest.mark.parametrize(
    ("drawing", "expected"),
    [
        ("S", "."),
        ("#", "."),
        ("SS SS", ".. .."),
        ("SSSSSSSSSS", ".........."),
        ("???? ???? ????", ".... .... ...."),
        ("#.#", "x.x"),
        ("SSS SSS SSS", "xxx xxx xxx"),
        ("###? #.#? ###?", "xxx. xxx. xxx."),
        (".###. #???# #???# #???# .###.", ".xxx. xxxxx xxxxx xxxxx .xxx."),
        ("##### #...# #####", "xxxxx xx.xx xxxxx"),
    ],
)
def test_the_rule(drawing, expected):
    assert mask_of(drawing) == expected


def test_high_scores_within_the_allowance_extend_an_edit_and_nothing_else():
    suspicion = suspicion_of("SSS..... SSS..... SSS..... SSS..... SSS.....")
    suspicion.score[suspicion.compatible] = 2
    suspicion.score[20:25, 23] = suspicion.score[20:25, 27] = 4
    mask = grow_mask(suspicion, find_clusters(suspicion), None, enclosed=9)
    assert mask[20:25, 20:24].all() and mask.sum() == 20


@pytest.mark.parametrize(
    ("qf2", "decoded", "suspected"), [(95, False, True), (95, True, False), (90, True, True)]
)
def test_steps_of_1_in_f_raise_the_limit_for_suspicion(qf2, decoded, suspected):
    history = History(tuple(Compression(standard_tables(each, 3)) for each in (85, qf2)), decoded)
    costs, yes = (UNIT * np.array([2.4, 3.0])) ** 2, np.ones(2, bool)
    solution = Solution(np.zeros((2, 3, 64)), np.full(2, Status.UNSOLVED), costs, yes, ~yes)
    assert weigh(solution, history, yes).suspected.tolist() == [suspected, True]


def test_suspects_too_few_for_a_finding_still_count_against_clearing():
    assert mask_of("SSS SS.") == "... ..."
    assert [count_huddled(suspicion_of(each)) for each in ("SSS SS.", "S.S.S.S.S")] == [5, 0]


@pytest.mark.parametrize("seed", range(5))
def test_between_equals_looking_each_way(seed):
    marked = np.random.default_rng(seed).random((14, 17)) < 0.25
    for (y, x), found in np.ndenumerate(between(marked, 3)):
        sides = marked[:y, x][-3:], marked[y + 1 : y + 4, x], marked[y, :x][-3:], marked[y, x + 1 : x + 4]
        assert found == all(side.any() for side in sides)


@pytest.mark.parametrize("seed", range(5))
def test_labels_equal_those_of_scikit_image(seed):
    from skimage import measure

    marked = np.random.default_rng(seed).random((40, 50)) < 0.4
    assert np.array_equal(label(marked)[0], measure.label(marked, connectivity=2))
