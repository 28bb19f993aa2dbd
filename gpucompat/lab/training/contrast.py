"""How plain an edit is, so that training can ask for more strength where there is more evidence."""

from enum import IntEnum

import torch
from torch import Tensor

from gpucompat.lab.training.tensors import Batch


class Plane(IntEnum):
    """Some of the features of backends/reference/features.py."""

    REFUTED = 2
    UNDISTURBED = 7
    MUCH_DISTURBED = 9
    CLIPPING = 17


# As features: log likelihood ratios of about 0.7 and 0.4 nats.
_TELLING, _TELLING_IF_DISTURBED = 0.375, 0.25


def contrast_of(batch: Batch) -> Tensor:
    """Per picture, in nats: the log likelihood ratio (G-test) that its edit and its failing blocks coincide.

    Only unclipped blocks count, and only if they clearly keep to the lattice or clearly do not.
    """
    blocks = batch.inputs.blocks
    refuted, fit, loose_fit, clipping = (blocks[:, each : each + 1] for each in Plane)
    fails = (refuted > 0) | (fit < -_TELLING) & (loose_fit < -_TELLING_IF_DISTURBED)
    counted = batch.tested & (clipping == 0)
    parts, kinds = (batch.truth, ~batch.truth), (fails, (fit > _TELLING) & ~fails)
    counts = [(counted & part & kind).sum(dim=(1, 2, 3)) for part in parts for kind in kinds]
    table = torch.stack(counts, dim=1).view(-1, 2, 2) + 0.5
    of_kinds, of_parts = table.sum(dim=1, keepdim=True), table.sum(dim=2, keepdim=True)
    expected = of_kinds * of_parts / of_kinds.sum(dim=2, keepdim=True)
    return (table * (table / expected).log()).sum(dim=(1, 2))
