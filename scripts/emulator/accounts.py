"""Adds up the counts of a scan's launches."""

from dataclasses import dataclass

from emulator.device import Launch
from emulator.machine import Machine

_SCALED = ("warp_instructions", "busy_lanes", "global_bytes", "shared_bytes", "stack_bytes")


@dataclass
class Total:
    launches: int = 0
    # The warp instructions that were run. The other figures are scaled up from them.
    counted: int = 0
    longest_thread: int = 0
    warp_instructions: float = 0
    busy_lanes: float = 0
    global_bytes: float = 0
    shared_bytes: float = 0
    stack_bytes: float = 0

    @property
    def busy_share(self) -> float:
        return self.busy_lanes / (32 * self.warp_instructions)


class Accounts:
    def __init__(self, machine: Machine, most_instructions: int) -> None:
        self._machine, self._most = machine, most_instructions
        self._kernels: dict[str, Total] = {}
        self._all = Total()

    def sample(self, launch: Launch) -> None:
        """Runs the launch. If the emulator counts only a part, the CPU's build does it all again."""
        warps, undo = launch.warps, launch.snapshot()
        counts = launch.on(self._machine, most_instructions=self._most)
        if counts.warps < warps:
            undo()
            launch.natively()
        for total in (self._kernels.setdefault(launch.kernel, Total()), self._all):
            total.launches += 1
            total.counted += counts.warp_instructions
            total.longest_thread = max(total.longest_thread, counts.longest_thread)
            for name in _SCALED:
                setattr(total, name, getattr(total, name) + getattr(counts, name) * warps / counts.warps)

    def totals(self) -> dict[str, Total]:
        """By kernel, busiest first, and then of `all`."""
        return dict(sorted(self._kernels.items(), key=lambda each: -each[1].warp_instructions), all=self._all)
