"""Run a study from Python: its file, resuming, and interruptions."""

import json
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

from threadpoolctl import ThreadpoolController

from slpmodel import runfile
from slpmodel.errors import InputError
from studies.definition.identity import differences
from studies.definition.scripts import Source, load_study
from studies.runner.checkpoint import Checkpoint
from studies.runner.preparation import Setup
from studies.runner.stepping import Callback, Session

if TYPE_CHECKING:
    import xarray as xr


def run(
    study: Source,
    output: str | os.PathLike[str] | None = None,
    *,
    resume: bool = False,
    start: "xr.Dataset | str | os.PathLike[str] | None" = None,
    callback: Callback | None = None,
    **settings: Any,
) -> "xr.Dataset":
    """Optimize a study, and return the run as it stands in its file.

    Args:
        study: a Study, a built-in name, or the path of a script.
        output: the run file, kept up to date as the run goes. None writes nothing.
        resume: go on with the run in `output`, if there is one.
        start: a run, or its file, whose design is the start. Only the last stage is then run.
        callback: gets each row of the history as a dict, and stops the run by returning True.
        settings: the script's own parameters, any field of Study, `mesh`, `lp_solver`,
            `lp_options`, `max_iterations`, `move_limits`, `delta` or `ftol`.

    Raises:
        InputError: or fem's ModelError, for bad input, before the run starts.
        KeyboardInterrupt: on Ctrl-C or SIGTERM, once the file is saved.
    """
    began = perf_counter()
    path = None if output is None else Path(output)
    if path:
        runfile.check_writable(path)
    elif resume:
        raise InputError("resume needs the output file of the run")
    # A second BLAS thread slows the banded solve, and makes sums depend on the number of cores.
    with _blas().limit(limits=1), _signals() as caught:
        setup = Setup(load_study(study, **settings))
        design = runfile.load(start) if isinstance(start, str | os.PathLike) else start
        if design is not None:
            setup.stages = setup.stages[-1:]

        def watch(row: dict[str, float]) -> bool:
            return bool((callback and callback(row)) or caught)

        session = Session(setup, began, path, watch)
        if resume and path and path.exists():
            stored = runfile.load(path)
            _check_same(stored, setup, design is not None, path)
            if (checkpoint := Checkpoint.from_run(stored)) is None:
                return stored
            session.restore(stored, checkpoint)
        else:
            session.begin(design)
        return _complete(session, caught, started=int(design is not None))


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  # loads its BLAS, so that it is found

    return ThreadpoolController().select(user_api="blas")


def _complete(session: Session, caught: list[int], started: int) -> "xr.Dataset":
    session.setup.attributes["warm_start"] = started
    try:
        result = session.finish()
    except Exception as error:
        if session.result and session.output:
            failed = replace(session.result, status="failed", message=f"failed: {error}")
            with suppress(OSError):  # the last checkpoint still stands
                runfile.save(session.dataset(failed, finished=False), session.output)
        raise
    stopped = result.status == "stopped"
    if stopped and caught:
        result = replace(result, status="interrupted", message="interrupted before the end")
    dataset = session.dataset(result, finished=not stopped)
    if session.output:
        runfile.save(dataset, session.output)
    if caught:
        raise KeyboardInterrupt
    return dataset


def _check_same(stored: "xr.Dataset", setup: Setup, warm: bool, path: Path) -> None:
    if "study" not in stored.attrs or "iteration" not in stored.dims:
        raise InputError(f"cannot resume {path}: it is not the run of a study")
    changed = differences(json.loads(stored.attrs["study"]), json.loads(setup.attributes["study"]))
    if bool(stored.attrs["warm_start"]) != warm:
        changed.append(f"it was {'not ' * warm}started from another run")
    if changed:
        raise InputError(f"cannot resume {path} with a changed study: {'; '.join(changed)}")


@contextmanager
def _signals() -> Iterator[list[int]]:
    """Note Ctrl-C and SIGTERM, to end the run between two trials. A second one ends it now."""
    caught: list[int] = []

    def note(number: int, _: object) -> None:
        if caught:
            raise KeyboardInterrupt
        caught.append(number)

    main = threading.current_thread() is threading.main_thread()
    before = {n: signal.signal(n, note) for n in (signal.SIGINT, signal.SIGTERM) if main}
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
