"""`argrde cache`."""

from typing import Annotated

from typer import Option

from argrde_jax._xla import cache as programs
from argrde_jax.cli import options, output


def cache(
    clear: Annotated[bool, Option("--clear", help="Remove them all first.")] = False,
    json: options.Json = False,
) -> None:
    """Show the folder of compiled programs. ARGRDE_CACHE=off turns it off."""
    obstacle, limit = programs.obstacle(), programs.limit()
    if clear:
        programs.clear()
    folder, sizes = programs.folder(), programs.sizes()
    if json:
        facts = {"folder": str(folder), "programs": len(sizes), "bytes": sum(sizes), "limit": limit}
        return output.print_json(facts | {"in_use": obstacle is None, "reason": obstacle})
    print(f"{folder}: {len(sizes)} programs, {sum(sizes) / 1e6:.1f} of {limit / 1e6:.0f} MB")
    if obstacle:
        print(f"not in use: {obstacle}")
