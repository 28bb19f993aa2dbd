"""`gpucompat doctor`."""

import warnings

import typer

from gpucompat.errors import BackendUnavailableError
from gpucompat.options import Options
from gpucompat.version import VERSION

from .notices import say


def doctor() -> None:
    """Show which back ends work here, and why the others do not.

    Each is checked against the NumPy reference. Exit status 2 means that one gives wrong results.
    """
    import platform
    from importlib import metadata

    from gpucompat.backends.comparison import first_difference, self_check_plans
    from gpucompat.backends.selection import CHOICES, gpu_works, select_backend
    from gpucompat.batch.gpu_choice import gpu_worth, preparation_notice

    libraries = ", ".join(
        f"{name} {metadata.version(name)}" for name in ("numpy", "pillow", "jpeglib", "pypdf")
    )
    typer.echo(f"gpucompat {VERSION}, Python {platform.python_version()}, {libraries}")
    if notice := preparation_notice(Options()):
        say(notice)
    faulty = False
    for name in CHOICES:
        try:
            backend = select_backend(name)
        except BackendUnavailableError as error:
            typer.echo(f"{name:<7}unavailable  {error}")
            continue
        # Choosing `cuda` has checked it, before calls as small as these were left to the CPU.
        if name != "cuda" and (kernel := first_difference(backend, self_check_plans())):
            faulty = True
            typer.echo(f"{name:<7}FAULTY       Its kernel {kernel} differs from NumPy: do not use it.")
        else:
            typer.echo(f"{name:<7}works        {backend.detail}")
    # The lines above say why a back end is passed over.
    with warnings.catch_warnings(action="ignore"):
        worth = gpu_worth(Options())
        gpu = f", and cuda for {worth.pictures}" if worth.jobs and gpu_works() else ""
        typer.echo(f"auto   uses {select_backend().name}{gpu}")
    raise typer.Exit(2 if faulty else 0)
