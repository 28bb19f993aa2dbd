"""The network that reads the map of blocks: a small U-Net with context from blocks of like content.

It is written once, against `Operations`. A scan runs it on whole numbers (inference.py), and training on
PyTorch's tensors (lab/training/). A map is a feature map: a grid of cells, each with channels. A table here
is not a quantisation table, but a map of one row with a cell for each group of similar blocks.
"""

from collections.abc import Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

from gpucompat.backends.feature_calls import GROUPS

Map = TypeVar("Map")
# The number of each block's group.
Groups = TypeVar("Groups")
# The map is halved so many times, so its sides are padded to a multiple of 2 ** LEVELS blocks.
LEVELS = 4
# Channels per block, and at the coarser levels, where they cost little.
_NARROW, _WIDE = 16, 24
# Of the hidden layer of a table, which costs next to nothing, and of the layer before the results.
_TABLE, _HEAD = 64, 32


class Inputs(NamedTuple, Generic[Map, Groups]):
    """As `Features`, with the picture's as a table of one cell."""

    blocks: Map
    evidence: Map
    groups: Sequence[Groups]
    picture: Map


class Outputs(NamedTuple, Generic[Map]):
    """Log-odds."""

    # That a block is edited: a first estimate, and the final one.
    draft: Map
    mask: Map
    # That the picture is edited, judged from around this block. Its maximum is the picture's strength.
    finding: Map
    # Per 2 by 2 blocks: that an edit planted here would be found or sent to review.
    sight: Map


class Operations(Protocol[Map, Groups]):
    def layer(
        self,
        name: str,
        width: int,
        *parts: Map,
        size: int = 1,
        plus: Sequence[Map] = (),
        linear: bool = False,
    ) -> Map:
        """A convolution over the channels of all `parts`, `plus` these, then a capped ReLU if not linear."""

    def halve(self, values: Map, divisor: int = 4) -> Map:
        """The sum of each 2 by 2 cells, over `divisor`."""

    def double(self, values: Map) -> Map: ...

    def means(self, values: Map, groups: Groups | None = None, count: int = 1) -> Map:
        """A table of the means over each group's tested blocks, with the log of their number as a channel."""

    def lookup(self, table: Map, groups: Groups) -> Map:
        """The map of each block's entry."""

    def positive(self, values: Map) -> Groups:
        """1 where the only channel is positive, and 0 elsewhere."""

    def channel(self, values: Map, index: int) -> Map: ...


def evaluate(net: Operations[Map, Groups], inputs: Inputs[Map, Groups]) -> Outputs[Map]:
    picture = net.layer("picture 2", _WIDE, net.layer("picture 1", 2 * _WIDE, inputs.picture))

    def table(name: str, width: int, *parts: Map) -> Map:
        return net.layer(f"{name} 2", width, net.layer(f"{name} 1", _TABLE, *parts, picture), linear=True)

    own = net.layer("block 1", 2 * _NARROW, inputs.blocks, plus=[table("history", 2 * _NARROW)])
    own = net.layer("block 2", _NARROW, own)
    # Give each block the mean features of similar blocks: a failure that they all share is not an edit.
    overall = net.means(own)
    usual = [
        net.lookup(table(f"like content {index}", _NARROW, net.means(own, groups, count), overall), groups)
        for index, (groups, count) in enumerate(zip(inputs.groups, GROUPS, strict=True))
    ]
    levels = [net.layer("down 0", _NARROW, net.layer("block 3", _NARROW, own, plus=usual), size=3)]
    evidence = inputs.evidence
    for level in range(1, LEVELS + 1):
        # The sum of four cells over 2 keeps the variance of independent noise, and doubles a shared bias.
        evidence, width = net.halve(evidence, 2), _NARROW if level == 1 else _WIDE
        levels.append(net.layer(f"down {level}", width, net.halve(levels[-1]), evidence, size=3))
    merged = net.layer(
        "bottom", _WIDE, levels[-1], size=3, plus=[table("whole", _WIDE, net.means(levels[0]))]
    )
    for level in range(LEVELS - 1, 0, -1):
        width = _NARROW if level == 1 else _WIDE
        coarser = net.double(net.layer(f"from {level + 1}", width, merged, linear=True))
        merged = net.layer(f"up {level}", width, levels[level], size=3, plus=[coarser])
    coarser = net.double(net.layer("from 1", _NARROW, merged, linear=True))
    local = net.layer("up 0", _NARROW, levels[0], size=3, plus=[coarser])
    draft = net.layer("draft", 1, local, linear=True)
    # A finding rests on how the marked blocks, all together, differ from the others.
    marked, everywhere = net.positive(draft), net.means(local)
    contrast = table("contrast", _HEAD, net.means(local, marked, 2), everywhere, overall)
    difference = table("difference", _HEAD, net.means(own, marked, 2), overall, everywhere)
    head = net.layer(
        "head", _HEAD, local, own, plus=[net.lookup(each, marked) for each in (contrast, difference)]
    )
    results = net.layer("results", 2, head, linear=True)
    visible = net.layer(
        "sight block",
        _NARROW,
        merged,
        net.halve(own),
        plus=[table("sight picture", _NARROW, everywhere, overall)],
    )
    return Outputs(
        draft, net.channel(results, 0), net.channel(results, 1), net.layer("sight", 1, visible, linear=True)
    )
