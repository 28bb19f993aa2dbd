"""Fits the network by SOAP, in epochs that can be resumed.

The learning rate rises linearly over the first 5% of a fit, is held, and falls linearly over the last 90%.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from gpucompat.arrays import Flags, Floats, Ints
from gpucompat.lab.training.calibration import sigmoid
from gpucompat.lab.training.contrast import contrast_of
from gpucompat.lab.training.examples import Example
from gpucompat.lab.training.soap import Soap
from gpucompat.lab.training.tensors import Batch, Network, batch_of, padded_shape
from gpucompat.neighbourhood import dilate, subsample
from gpucompat.verdict.network import Outputs

_BLOCKS_PER_BATCH = 40_000
_LARGEST_GRADIENT = 15.0
# Accusing an untouched picture is worse than missing an edit, and the few strongest false alarms set the
# threshold. So beyond each of these log-odds, the loss of one rises faster by that much.
_FALSE_ALARM_SLOPES = ((0.0, 4.0), (3.0, 12.0), (6.0, 16.0))
# A false alarm in an edited picture counts for this share of that.
_BESIDE_AN_EDIT = 0.1
# Label noise: the assumed share of undetectable edits. Without it they would teach the network to guess.
_TRACELESS = 0.03
# In log-odds: every finding is pushed beyond the first margin, since the threshold will lie well above 0.
# It is pushed less hard beyond the second.
_MARGINS = 3.5, 6.5
# The second grows by so much for each doubling of the edit's contrast, between these nats. Without that, all
# confident findings would get one strength, and the plainest would be as near the threshold as any.
_MARGIN_PER_DOUBLING, _FAINT_CONTRAST, _PLAIN_CONTRAST = 0.6, 16, 2000
# In blocks: a finding this near an edit is right.
_REACH_OF_AN_EDIT = 2
_MASK_WEIGHT = 10.0
_SAMPLED_FOR_REVIVAL = 1500


class Task(NamedTuple):
    """Which layers are fitted, by name; each example's loss given its label; and how often to take it."""

    trains: Callable[[str], bool]
    loss: Callable[[Outputs[Tensor], Batch, Tensor], Tensor]
    rates: Callable[[Floats, Floats, Flags], Floats]
    learning_rate: float = 2e-3


def detection_loss(outputs: Outputs[Tensor], batch: Batch, _: Tensor) -> Tensor:
    """Cross-entropy per block for the mask. For findings, multiple-instance learning.

    The `finding` map is pooled by log-sum-exp (a smooth maximum), once near the edit and once everywhere
    else. The first value is trained to be high, and the second to be low. Returns one loss per picture.
    """
    tested, truth = batch.tested, batch.truth.float()
    near = torch.from_numpy(np.stack([dilate(each[0], _REACH_OF_AN_EDIT) for each in batch.truth.numpy()]))[
        :, None
    ]
    edited, finding = truth.sum(dim=(1, 2, 3)) > 0, outputs.finding
    inside, outside = (
        (2 * finding).masked_fill(~(tested & each), -60).logsumexp(dim=(1, 2, 3)) / 2
        for each in (near, ~near)
    )
    extra = (
        _MARGIN_PER_DOUBLING * (1 + contrast_of(batch).clamp(max=_PLAIN_CONTRAST) / _FAINT_CONTRAST).log2()
    )
    missed = _miss(inside - _MARGINS[0]) + 0.6 * _miss(inside - _MARGINS[1] - extra)
    false = sum(slope * functional.softplus(outside - start) for start, slope in _FALSE_ALARM_SLOPES)
    findings = torch.where(edited, missed + _BESIDE_AN_EDIT * false, false)
    # A mask is read only where there is a finding. Small edits and their surroundings count for more.
    weights = tested * (
        1 + near * (tested.sum(dim=(1, 2, 3)) / (1 + near.sum(dim=(1, 2, 3)))).sqrt()[:, None, None, None]
    )
    weights = weights / weights.sum(dim=(1, 2, 3), keepdim=True).clamp(min=1)
    draft, mask = (
        (weights * functional.binary_cross_entropy_with_logits(each, truth, reduction="none")).sum(
            dim=(1, 2, 3)
        )
        for each in (outputs.draft, outputs.mask)
    )
    return findings + _MASK_WEIGHT * torch.where(edited, 1, 0.5) * (mask + draft / 3)


def _miss(log_odds: Tensor) -> Tensor:
    """The cross-entropy of an edit, if a share of them leaves no trace."""
    hopeless = _TRACELESS * functional.softplus(-log_odds)
    return hopeless - torch.log(_TRACELESS + (1 - _TRACELESS) * log_odds.sigmoid())


def detection_rates(strengths: Floats, first_strengths: Floats, edited: Flags) -> Floats:
    """How often an epoch takes each example on average, from its latest strength and that before the fit.

    Most untouched pictures teach nothing, and a false alarm's gradient would be clipped unless it is spread
    over several batches. One that has been learnt is still taken often, since it may return.
    """
    near_miss = sigmoid(np.maximum(strengths, first_strengths - 4) + 3)
    untouched = 0.05 + near_miss + 4.5 * sigmoid(strengths - 3)
    return np.where(edited, np.where(strengths > 0, 0.65, 0.27), untouched)


def sight_loss(outputs: Outputs[Tensor], batch: Batch, shown: Tensor) -> Tensor:
    """Cross-entropy between `shown` and the mean predicted detection probability over the planted square.

    The pictures are untouched. `truth` marks where an edit was planted in a copy, and `shown` is 1 if that
    copy was found or sent to review.
    """
    squares = functional.avg_pool2d(batch.truth.float(), 2)
    chances = (outputs.sight.sigmoid() * squares).sum(dim=(1, 2, 3)) / squares.sum(dim=(1, 2, 3))
    return functional.binary_cross_entropy(chances.clamp(1e-4, 1 - 1e-4), shown, reduction="none")


DETECTION = Task(lambda name: not name.startswith("sight"), detection_loss, detection_rates)
# For weights that are trained already. At the full rate they forget the false alarms of earlier runs, and
# learn the few new ones by heart.
REFINEMENT = DETECTION._replace(learning_rate=3e-4)
SIGHT = Task(lambda name: name.startswith("sight"), sight_loss, lambda strengths, *_: np.ones_like(strengths))


def assess(network: Network, examples: Sequence[Example]) -> Floats:
    """Each example's strength, not calibrated."""
    strengths = np.empty(len(examples), np.float32)
    with torch.no_grad():
        for numbers in _batches(examples, np.arange(len(examples)), np.random.default_rng(0)):
            batch = batch_of([examples[each] for each in numbers], network.traits)
            strengths[numbers] = _strengths(_run(network, batch), batch)
    return strengths


def revive(network: Network, examples: Sequence[Example]) -> None:
    """Recycles dormant units (ReDo): each ReLU that a sample never activates gets new, small weights."""
    sample = [examples[each] for each in subsample(np.arange(len(examples)), _SAMPLED_FOR_REVIVAL)]
    network.activations = {}
    assess(network, sample)
    activations, network.activations = network.activations, None
    with torch.no_grad():
        for name, counts in activations.items():
            weight, bias = (network.layers[name].get_parameter(each) for each in ("weight", "bias"))
            dormant = counts == 0
            weight[dormant] = torch.randn_like(weight[dormant]) * 0.1 * weight[0].numel() ** -0.5
            bias[dormant] = 0.05


def fit(
    network: Network,
    task: Task,
    examples: Sequence[Example],
    labels: Sequence[float],
    first_strengths: Floats,
    epochs: int,
    seed: int,
    stem: Path,
) -> Floats:
    """Continues from the checkpoint, if there is one. Takes and returns the latest strength of each example.

    By importance sampling, an example that is taken more often counts for less each time.
    """
    for name, layer in network.layers.items():
        layer.requires_grad_(task.trains(name))
    parameters = [each for each in network.parameters() if each.requires_grad]
    optimiser = Soap(layer for name, layer in network.layers.items() if task.trains(name))
    checkpoint = Path(f"{stem}-{seed}-{len(examples)}-{epochs}.pt")
    done, targets = 0, torch.tensor(labels, dtype=torch.float32)
    strengths, edited = first_strengths.copy(), np.array([each.truth.any() for each in examples])
    if checkpoint.exists():
        done, stored, weights, state = torch.load(checkpoint)
        strengths = stored.numpy()
        network.load_state_dict(weights)
        optimiser.restore(state)
    for epoch in range(done, epochs):
        rng, total = np.random.default_rng([seed, len(examples), epoch]), 0.0
        rates = task.rates(strengths, first_strengths, edited).astype(np.float32)
        times = (rates + rng.random(len(examples))).astype(int)
        groups = _batches(examples, np.arange(len(examples)).repeat(times), rng)
        for step, numbers in enumerate(groups):
            progress = (epoch + (step + 0.5) / len(groups)) / epochs
            batch = batch_of([examples[each] for each in numbers], network.traits, rng)
            outputs = _run(network, batch)
            loss = (task.loss(outputs, batch, targets[numbers]) / torch.from_numpy(rates[numbers])).sum()
            network.zero_grad()
            (loss * len(groups) / len(examples)).backward()
            torch.nn.utils.clip_grad_norm_(parameters, _LARGEST_GRADIENT)
            optimiser.step(task.learning_rate * min(progress / 0.05, 1, 0.01 + (1 - progress) / 0.9))
            strengths[numbers], total = _strengths(outputs, batch), total + loss.item()
        state = epoch + 1, torch.from_numpy(strengths), network.state_dict(), optimiser.state()
        torch.save(state, checkpoint.with_suffix(".part"))
        checkpoint.with_suffix(".part").replace(checkpoint)
        print(f"{stem.name}: epoch {epoch + 1} of {epochs}, loss {total / len(examples):.4f}", flush=True)
    return strengths


def _strengths(outputs: Outputs[Tensor], batch: Batch) -> Floats:
    return outputs.finding.detach().masked_fill(~batch.tested, -99).amax(dim=(1, 2, 3)).numpy()


def _run(network: Network, batch: Batch) -> Outputs[Tensor]:
    """In bfloat16 where the processor has it, which saves a quarter of the time."""
    with torch.autocast("cpu", torch.bfloat16, enabled=bool(torch.cpu.get_capabilities().get("avx512_bf16"))):
        return network.forward(batch)


def _batches(examples: Sequence[Example], numbers: Ints, rng: np.random.Generator) -> list[list[int]]:
    """These numbers of examples, in random batches of one shape."""
    by_shape = defaultdict(list)
    for number in rng.permutation(numbers).tolist():
        by_shape[padded_shape(examples[number])].append(number)
    groups = []
    for (rows, columns), alike in by_shape.items():
        size = max(_BLOCKS_PER_BATCH // (rows * columns), 1)
        groups += [alike[start : start + size] for start in range(0, len(alike), size)]
    return [groups[index] for index in rng.permutation(len(groups))]
