"""`gpucompat bench`."""

from typing import Annotated

import typer

from gpucompat.errors import BackendUnavailableError, UsageError
from gpucompat.names import BackendName, Subsampling

_LARGEST = 50


def bench(
    backend: Annotated[
        BackendName | None,
        typer.Option(help="Default: cuda and native where they work, else numpy."),
    ] = None,
    megapixels: Annotated[float, typer.Option(metavar="N", help="Size of the pictures.")] = 2.0,
    subsampling: Annotated[Subsampling, typer.Option(help="Of both compressions.")] = "4:4:4",
) -> None:
    """Measure this machine's speed, on one core or device and on pictures made here."""
    if not 0 < megapixels <= _LARGEST:
        raise UsageError(f"--megapixels must be above 0 and at most {_LARGEST}, not {megapixels}.")
    from gpucompat.backends.selection import select_backend
    from gpucompat.lab.benchmark import cases, kernel_rates, time_scan

    engines = [select_backend(name) for name in ([backend] if backend else _working())]
    pictures = list(cases(megapixels, subsampling))
    for engine in engines:
        typer.echo(f"{engine.name} ({engine.detail})\n\nkernel      channels    millions a second")
        for rate in kernel_rates(engine):
            typer.echo(f"{rate.kernel:<12}{rate.channels:>8}{rate.per_second / 1e6:>10.3f} {rate.unit}")
        typer.echo(f"\n{'90/95, ' + subsampling:<17}verdict          MP/s  decodes  launches  MB moved")
        for picture in pictures:
            timing = time_scan(engine, picture)
            typer.echo(
                f"{timing.case:<17}{timing.verdict:<13}{timing.megapixels / timing.seconds:>8.2f}"
                f"{timing.seconds / timing.decode_seconds:>9.1f}{timing.launches:>10}"
                f"{timing.bytes_moved / 1e6:>10.1f}"
            )
            times = (
                f"{stage} {seconds / timing.seconds:.0%}" for stage, seconds in timing.stage_seconds.items()
            )
            typer.echo(f"  time:   {', '.join(times)}")
            shares = (f"{stage} {share:.1%}" for stage, share in timing.blocks.items())
            typer.echo(f"  blocks: {', '.join(shares) or 'a sample only'}")
        typer.echo()


def _working() -> list[BackendName]:
    from gpucompat.backends.selection import select_backend

    names: list[BackendName] = ["cuda", "native"]
    for name in tuple(names):
        try:
            select_backend(name)
        except BackendUnavailableError:
            names.remove(name)
    return names or ["numpy"]
