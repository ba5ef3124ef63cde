"""Where the `slpmodel` command starts.

It is also installed under a top-level name of its own, since it has to run even when a user's
`studies` or `fem` hides ours.
"""

import sys
from importlib.util import find_spec
from pathlib import Path


def main() -> int:
    for package in ("studies", "fem", "slpmodel"):
        if stranger := _stranger(package):
            print(
                f"slpmodel: {stranger} hides slpmodel's own package {package!r}; "
                "rename it, or take its folder off PYTHONPATH",
                file=sys.stderr,
            )
            return 2
    from studies import cli

    return cli.main()


def _stranger(package: str) -> str | None:
    """The file that Python would import in place of our package, if there is one."""
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        return None
    folder = Path(spec.origin).parent
    is_ours = folder.name == package and (folder.parent / "studies/cli/arguments.py").exists()
    return None if is_ours else spec.origin
