"""Turns the network's outputs into calibrated log-odds, and measures the thresholds on untouched pictures."""

from collections.abc import Sequence

import numpy as np

from gpucompat.arrays import Floats
from gpucompat.backends.selection import select_backend
from gpucompat.lab.training.examples import Case, Example
from gpucompat.verdict.inference import Model

# Shares of all untouched pictures: those that may be accused, and those whose strength may ask for review.
FALSE_ALARM_RATE, REVIEW_RATE = 2e-4, 0.03


def strength_of(model: Model, example: Example) -> float:
    finding = model.run(select_backend("native"), example.features).finding
    return float(finding.max(where=example.features.blocks[0] > 0, initial=-99))


def strongest(model: Model, case: Case) -> float:
    """Minus infinity if the picture cannot be tested."""
    return max((strength_of(model, example) for example in case.examples), default=-np.inf)


def calibrate(model: Model, cases: Sequence[Case]) -> tuple[float, float, float, float]:
    """The slope and the offset that make an uncalibrated model's strengths log-odds, and both thresholds."""
    untouched, edited = (
        np.array([strongest(model, case) for case in cases if case.editing == editing])
        for editing in ("none", "random")
    )
    slope, offset = platt_scaling(untouched[np.isfinite(untouched)], edited[np.isfinite(edited)])
    strengths = np.where(np.isfinite(untouched), slope * untouched + offset, -99)
    return slope, offset, threshold(strengths, REVIEW_RATE), threshold(strengths, FALSE_ALARM_RATE)


def threshold(values: Floats, rate: float) -> float:
    """What a new value is expected to exceed at this `rate`: the empirical quantile, at Weibull's positions.

    It assumes no distribution. An exponential tail would overshoot, because the network's output saturates.
    """
    return float(np.quantile(values, 1 - rate, method="weibull"))


def sigmoid(log_odds: Floats) -> Floats:
    return 0.5 + np.tanh(log_odds / 2) / 2


def platt_scaling(untouched: Floats, edited: Floats) -> tuple[float, float]:
    """Logistic regression by Newton's method, with both kinds of picture equally likely beforehand."""
    inputs = np.stack([np.concatenate([untouched, edited]), np.ones(len(untouched) + len(edited))], axis=1)
    labels = np.arange(len(inputs)) >= len(untouched)
    weights, fitted = np.where(labels, 1 / len(edited), 1 / len(untouched)), np.zeros(2)
    for _ in range(30):
        chances = sigmoid(inputs @ fitted)
        curvature = inputs.T * (weights * chances * (1 - chances)) @ inputs + 1e-4 * np.eye(2)
        fitted += np.linalg.solve(curvature, inputs.T @ (weights * (labels - chances)) - 1e-4 * fitted)
    return float(fitted[0]), float(fitted[1])
