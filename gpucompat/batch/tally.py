"""Running totals of a scan, in memory that does not grow with it."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field

from gpucompat.batch.scan import Scanned
from gpucompat.results.ranking import Group, group_of, urgency
from gpucompat.results.record import Record

_EXAMPLES, _NAMES = 20, 3


@dataclass
class Tally:
    groups: Counter[Group] = field(default_factory=Counter)
    # Of those, the ones that rest on statistical evidence.
    tolerant: Counter[Group] = field(default_factory=Counter)
    reasons: Counter[tuple[Group, str]] = field(default_factory=Counter)
    reused: int = 0
    members: int = 0
    # By reason: how many, and the first few.
    skipped: Counter[str] = field(default_factory=Counter)
    skipped_paths: dict[str, list[str]] = field(default_factory=dict)
    # The most urgent records.
    examples: list[Record] = field(default_factory=list)

    def add(self, scanned: Scanned) -> None:
        record, skip = scanned.record, scanned.skip
        if skip:
            self.skipped[skip.reason] += 1
            if self.skipped[skip.reason] <= _NAMES:
                self.skipped_paths.setdefault(skip.reason, []).append(skip.path)
        if record is None:
            return
        group = group_of(record)
        self.groups[group] += 1
        self.tolerant[group] += record["evidence"] == "tolerant"
        self.reasons[group, record["reason"]] += 1
        self.reused += scanned.reused
        self.members += bool(record.get("member"))
        self.examples.append(record)
        self.examples.sort(key=lambda each: (urgency(each), each["path"]))
        del self.examples[_EXAMPLES:]

    def exit_status(self, fail_on: Collection[str]) -> int:
        occurred = {*self.groups, *["inconclusive"] * ("review" in self.groups)}
        if occurred.intersection(fail_on):
            return 1
        return 3 if self.groups["error"] else 0
