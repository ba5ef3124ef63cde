"""Show a run as it goes: a live line on a terminal, plain lines in a pipe."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from time import perf_counter

Row = Mapping[str, float]


@contextmanager
def progress(quiet: bool) -> Iterator[Callable[[Row], None]]:
    """A callback for `run`."""
    if quiet:
        yield lambda row: None
    elif not sys.stdout.isatty():
        yield _throttled(lambda line: print(line, flush=True), 1.0)
    else:
        from rich.live import Live

        # No thread may draw: Pyomo redirects the output while it solves.
        with Live(
            auto_refresh=False, transient=True, redirect_stdout=False, redirect_stderr=False
        ) as live:
            yield _throttled(lambda line: live.update(line, refresh=True), 0.1)


def _throttled(show: Callable[[str], None], seconds: float) -> Callable[[Row], None]:
    shown, stage = 0.0, -1.0

    def callback(row: Row) -> None:
        nonlocal shown, stage
        if row["stage"] != stage or perf_counter() - shown >= seconds:
            shown, stage = perf_counter(), row["stage"]
            delta = "start" if row["delta"] != row["delta"] else f"{row['delta']:.2g}"
            mesh = f"1/{2 ** row['level']:.0f} mesh" if row["level"] else "full mesh"
            show(
                f"stage {stage:.0f} on {mesh:9}  evaluation {row['evaluations']:4.0f}  "
                f"objective {row['objective']:<11.6g} violation {row['violation']:.1e}  δ {delta}"
            )

    return callback
