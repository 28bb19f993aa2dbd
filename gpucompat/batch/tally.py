"""Running totals of a scan, in memory that does not grow with it."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field

from gpucompat.batch.scan import Scanned
from gpucompat.record import Record

# Most urgent first.
VERDICT_ORDER = ("tampered", "error", "inconclusive", "consistent")
_EXAMPLES = 20


@dataclass
class Tally:
    verdicts: Counter[str] = field(default_factory=Counter)
    # Of those, the ones that rest on statistical evidence.
    tolerant: Counter[str] = field(default_factory=Counter)
    reused: int = 0
    skipped: int = 0
    # The most urgent records.
    examples: list[Record] = field(default_factory=list)

    def add(self, scanned: Scanned) -> None:
        record = scanned.record
        if record is None:
            self.skipped += 1
            return
        self.verdicts[record["verdict"]] += 1
        self.tolerant[record["verdict"]] += record["evidence"] == "tolerant"
        self.reused += scanned.reused
        self.examples.append(record)
        self.examples.sort(key=lambda each: (VERDICT_ORDER.index(each["verdict"]), each["path"]))
        del self.examples[_EXAMPLES:]

    def exit_status(self, fail_on: Collection[str]) -> int:
        if any(self.verdicts[verdict] for verdict in fail_on):
            return 1
        return 3 if self.verdicts["error"] else 0
