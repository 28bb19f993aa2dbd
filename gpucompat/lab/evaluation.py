"""A results folder against a folder of true masks."""

from collections import Counter, defaultdict
from dataclasses import asdict, dataclass, field
from pathlib import Path, PurePath
from typing import Any

import numpy as np
from PIL import Image

from gpucompat.arrays import Flags
from gpucompat.errors import UsageError
from gpucompat.evidence.results import grid_of, load_records, read_map
from gpucompat.lab.metrics import Scores, mean_scores, score_mask
from gpucompat.results.record import Record


@dataclass
class Evaluation:
    scores: list[Scores] = field(default_factory=list)
    # Verdicts of the images whose true mask shows an edit, and of those whose mask is black.
    forged: Counter[str] = field(default_factory=Counter)
    untouched: Counter[str] = field(default_factory=Counter)
    # (path, reason) of each record that could not be compared with a mask.
    skipped: list[tuple[str, str]] = field(default_factory=list)

    def to_json(self) -> dict[str, Any]:
        mean = mean_scores(self.scores)
        return {
            "scored": len(self.scores),
            "mean": asdict(mean) if mean else None,
            "forged": dict(self.forged),
            "untouched": dict(self.untouched),
            "skipped": [{"path": path, "reason": reason} for path, reason in self.skipped],
        }


class _Masks:
    """Finds NAME_gt.png or NAME.png for an image NAME.*, anywhere under one folder."""

    def __init__(self, folder: Path) -> None:
        if not folder.is_dir():
            raise UsageError(f"{str(folder)!r} is no folder.")
        self._by_stem: dict[str, list[Path]] = defaultdict(list)
        for path in folder.resolve().rglob("*.[pP][nN][gG]"):
            self._by_stem[path.stem].append(path)

    def is_mask(self, source: Path) -> bool:
        """Where masks lie beside the images, the scan has a record for each of them too."""
        return source.stem.endswith("_gt") and source in self._by_stem[source.stem]

    def find(self, source: Path) -> Path:
        candidates = self._by_stem[f"{source.stem}_gt"] or [
            p for p in self._by_stem[source.stem] if p != source
        ]
        if not candidates:
            raise UsageError("It has no mask.")
        likeness = [_shared_folders(source, path) for path in candidates]
        if likeness.count(max(likeness)) > 1:
            raise UsageError("Several masks have its name.")
        return candidates[likeness.index(max(likeness))]


def evaluate_results(results: Path, masks: Path) -> Evaluation:
    """Any verdict but `tampered` predicts that nothing was edited."""
    finder, evaluation = _Masks(masks), Evaluation()
    for record in load_records(results):
        source = Path(record.get("source") or record["path"]).resolve()
        if finder.is_mask(source):
            continue
        try:
            _add(evaluation, record, _read_truth(finder.find(source)), results)
        except UsageError as error:
            evaluation.skipped.append((record["path"], str(error)))
    if not evaluation.forged and not evaluation.untouched:
        first = f" {evaluation.skipped[0][0]!r}: {evaluation.skipped[0][1]}" if evaluation.skipped else ""
        raise UsageError(
            f"No record could be compared with a mask NAME.png or NAME_gt.png in {str(masks)!r}.{first}"
        )
    return evaluation


def _add(evaluation: Evaluation, record: Record, truth: Flags, results: Path) -> None:
    predicted = read_map(results, record, "mask") > 0 if record.get("mask") else None
    shape = predicted.shape if predicted is not None else (record.get("height"), record.get("width"))
    if all(shape) and shape != truth.shape:
        raise UsageError(
            f"It is {shape[1]} x {shape[0]}, but its mask is {truth.shape[1]} x {truth.shape[0]}."
        )
    (evaluation.forged if truth.any() else evaluation.untouched)[record["verdict"]] += 1
    if scores := score_mask(np.zeros_like(truth) if predicted is None else predicted, truth, grid_of(record)):
        evaluation.scores.append(scores)


def _read_truth(path: Path) -> Flags:
    try:
        with Image.open(path) as image:
            grey = np.asarray(image.convert("L"))
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError) as error:
        raise UsageError(f"Its mask cannot be read: {error}") from error
    # Some data sets store 0 and 1 rather than black and white.
    return grey > (127 if grey.max() > 1 else 0)


def _shared_folders(first: PurePath, second: PurePath) -> int:
    shared = 0
    for one, other in zip(reversed(first.parent.parts), reversed(second.parent.parts), strict=False):
        if one != other:
            break
        shared += 1
    return shared
