"""Run many cases side by side, on local processes or on a Dask cluster."""

import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from hashlib import sha256
from multiprocessing import get_context
from pathlib import Path
from queue import SimpleQueue
from tempfile import TemporaryDirectory
from typing import Any

from fem.threads import cores
from slpmodel import runfile
from slpmodel.errors import InputError
from studies.sweeps.startup import THREAD_VARIABLES, start_worker

_TRAVELS = (".py", ".msh", ".inp", ".vtu", ".csv", ".json", ".txt", ".npy", ".npz", ".toml")
"""The files in a script's folder that go with it to a cluster."""


@dataclass(frozen=True)
class Case:
    """A built-in name or a script's path, with its settings and its run file."""

    study: str
    path: Path
    settings: Mapping[str, Any] = field(default_factory=dict)


Outcome = tuple[Case, str]
"""A case that has ended, and why it failed; empty if it did not."""


def file_name(values: Mapping[str, Any]) -> str:
    """A name that reads well, cannot leave its folder, and differs for different values."""
    text = "_".join(f"{name}={value}" for name, value in values.items())
    safe = re.sub(r"[^A-Za-z0-9=_.+-]+", "-", text).lstrip(".")[:120]
    digest = "" if safe == text.lower() else "-" + sha256(text.encode()).hexdigest()[:8]
    return f"{safe}{digest}.nc"


def run_locally(cases: Sequence[Case], jobs: int | None) -> Iterator[Outcome]:
    """Each job is a spawned process with a pool of its own, so a crash takes only its own case."""
    jobs = max(min(jobs or cores(), len(cases)), 1)
    idle: SimpleQueue[ProcessPoolExecutor] = SimpleQueue()
    stopping = False

    def pool() -> ProcessPoolExecutor:
        return ProcessPoolExecutor(
            1, get_context("spawn"), start_worker, (max(cores() // jobs, 1),)
        )

    def attend(case: Case) -> Outcome:
        worker = idle.get()
        try:
            for _ in range(2):
                try:
                    return case, "stopped" if stopping else worker.submit(_run_case, case).result()
                except BrokenProcessPool:
                    worker = pool()
            return (
                case,
                "its process died twice: out of memory, or no `if __name__ == '__main__':` guard",
            )
        finally:
            idle.put(worker)

    for _ in range(jobs):
        idle.put(pool())
    try:
        with ThreadPoolExecutor(jobs) as threads:
            try:
                for future in as_completed([threads.submit(attend, case) for case in cases]):
                    yield future.result()
            finally:
                stopping = True
    finally:
        while not idle.empty():
            idle.get().shutdown()


def run_on_dask(cases: Sequence[Case], address: str) -> Iterator[Outcome]:
    """The script's files travel to the workers, and each run file comes back as bytes."""
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install "dask[distributed]"') from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        bundles = {study: _bundle(study) for study in {case.study for case in cases}}
        futures = {
            client.submit(_run_bundled, case, bundles[case.study], pure=False): case
            for case in cases
        }
        for future in distributed.as_completed(futures, loop=client.loop):
            case = futures.pop(future)
            try:
                data, message = future.result()
            except Exception as error:  # whatever the cluster raises for a case that it gave up
                data, message = b"", f"{type(error).__name__}: {error}"
            if data:
                with runfile.replacing(case.path) as temporary:
                    temporary.write_bytes(data)
            yield case, message


def _run_case(case: Case) -> str:
    from studies.runner.running import run

    try:
        run(case.study, case.path, resume=True, **case.settings)
    except Exception as error:  # one case's failure is a result, and the others go on
        return str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
    return ""


def _bundle(study: str) -> dict[str, bytes]:
    """The script, and the files under its folder that it or its modules name."""
    script = Path(study)
    if not script.is_absolute():
        return {}
    nearby = {
        path.relative_to(script.parent)
        for depth in ("*", "*/*", "*/*/*")
        for path in script.parent.glob(depth)
        if path.suffix.lower() in _TRAVELS and path.is_file() and path != script
    }
    code = script.read_bytes()
    files = {script.name: code}
    while named := sorted(path for path in nearby if _is_named(path, code)):
        nearby.difference_update(named)
        files |= {path.as_posix(): (script.parent / path).read_bytes() for path in named}
        code += b"".join(files[path.as_posix()] for path in named if path.suffix == ".py")
    return files


def _is_named(path: Path, code: bytes) -> bool:
    words = path.parent.parts if path.stem == "__init__" else path.with_suffix("").parts
    return all(word.encode() in code for word in words)


def _run_bundled(case: Case, files: Mapping[str, bytes]) -> tuple[bytes, str]:
    """On a worker. Its threads cannot share Pyomo, so each case gets a process of its own."""
    import pickle
    import subprocess

    with TemporaryDirectory() as name:
        folder = Path(name)
        for relative, data in files.items():
            (target := folder / "study" / relative).parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(data)
        study = str(folder / "study" / next(iter(files))) if files else case.study
        own = Case(study, folder / "run.nc", case.settings)
        code = (
            f"import pickle, sys, {__name__} as cases\n"
            "sys.exit(cases._run_case(pickle.load(sys.stdin.buffer)) or 0)"
        )
        done = subprocess.run(
            [sys.executable, "-c", code],
            input=pickle.dumps(own),
            capture_output=True,
            env=dict.fromkeys(THREAD_VARIABLES, "1") | dict(os.environ),
        )
        if done.returncode:
            return b"", done.stderr.decode(errors="replace").strip() or "its process was killed"
        return own.path.read_bytes(), ""
