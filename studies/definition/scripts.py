"""Find a study's script, run it, and apply the caller's settings to the study that it defines."""

import inspect
import os
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from tokenize import open as open_source
from types import ModuleType
from typing import Any

from fem.errors import ModelError, unknown
from fem.grid import Grid
from slpmodel.errors import InputError
from studies.definition.names import builtin_scripts
from studies.definition.study import Study

Source = Study | str | os.PathLike[str]

_OPTIONS = {"max_iterations": "maxiter", "lp_solver": "lp_solver", "move_limits": "move_limits"}
_MORE_OPTIONS = ("delta", "ftol", "lp_options")


@dataclass(frozen=True)
class Script:
    """A study script that has been run: `study` is the Study or the function that it defines."""

    path: Path
    name: str
    study: Any

    @property
    def parameters(self) -> list[str]:
        return [] if isinstance(self.study, Study) else [*inspect.signature(self.study).parameters]


def find_script(source: str | os.PathLike[str]) -> Path:
    """The script of a built-in name or a path."""
    builtin, text = builtin_scripts(), os.fspath(source)
    if text in builtin:
        return builtin[text]
    if Path(text).is_file():
        return Path(text)
    if text.endswith(".py") or os.sep in text:
        raise InputError(f"there is no study script {text}")
    raise InputError(unknown("study", text, builtin))


def read_script(source: str | os.PathLike[str]) -> Script:
    """Run the script as a module, in its own folder."""
    path = find_script(source).resolve()
    module = sys.modules["__study__"] = ModuleType("__study__")
    module.__file__ = str(path)
    with _inside(path), open_source(path) as file:
        exec(compile(file.read(), str(path), "exec"), vars(module))
    study = getattr(module, "study", None)
    if not (isinstance(study, Study) or callable(study)):
        raise InputError(
            f"{path.name} must define `study`: a Study, or a function that returns one"
        )
    return Script(path, source if source in builtin_scripts() else path.stem, study)


def setting_names(parameters: list[str]) -> list[str]:
    """All that can be set on a study whose script takes these parameters."""
    return [*parameters, "mesh", *(f.name for f in fields(Study)), *_OPTIONS, *_MORE_OPTIONS]


def load_study(source: Source, **settings: Any) -> Study:
    """The study that `source` names, with `settings` applied.

    A setting goes to the script's function if that has a parameter of its name. Otherwise it
    replaces a field of the study, or one of the optimizer's options.
    """
    settings = {name: value for name, value in settings.items() if value is not None}
    script = None if isinstance(source, Study) else read_script(source)
    parameters = script.parameters if script else []
    known = setting_names(parameters)
    for name in settings:
        if name not in known:
            raise InputError(unknown("setting", name, dict.fromkeys(known)))
    if "mesh" in settings:
        settings["mesh"] = parse_mesh(settings["mesh"])
    study: Any = script.study if script else source
    if script and not isinstance(study, Study):
        own = {name: settings.pop(name) for name in parameters if name in settings}
        _check_dimension(own, script)
        with _inside(script.path):
            study = script.study(**own)
        if not isinstance(study, Study):
            raise InputError(f"study() in {script.path.name} must return a Study; got {study!r}")
    assert isinstance(study, Study)
    if "mesh" in settings:
        shape = settings.pop("mesh")
        if not isinstance(study.domain, Grid) or len(shape) != study.domain.dim:
            raise InputError(f"mesh {'x'.join(map(str, shape))} needs a {len(shape)}D Grid domain")
        settings["domain"] = study.domain.resized(shape)
    options = {**study.options, **settings.pop("options", {})}
    for name in (*_OPTIONS, *_MORE_OPTIONS):
        if name in settings:
            options[_OPTIONS.get(name, name)] = settings.pop(name)
    title = study.title or (script.name if script else "study")
    return replace(study, **{"title": title, "options": options, **settings})


def parse_mesh(mesh: Any) -> tuple[int, ...]:
    """ "60x20", or (60, 20), as a tuple of cell counts."""
    parts = (
        mesh if isinstance(mesh, list | tuple) else str(mesh).lower().replace("×", "x").split("x")
    )
    texts = [str(part).strip() for part in parts]
    if len(texts) not in (2, 3) or not all(text.isdecimal() and int(text) > 0 for text in texts):
        raise InputError(f"mesh must be cell counts such as 60x20 or 60x20x4; got {mesh!r}")
    return tuple(map(int, texts))


def located(error: BaseException, script: Path) -> str | None:
    """The error with the script's own line, if it came up in the script."""
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(script)]
    if isinstance(error, SyntaxError) and error.filename == str(script) and not frames:
        number, line, what = error.lineno, error.text or "", f"SyntaxError: {error.msg}"
    elif frames:
        ours = isinstance(error, InputError | ModelError)
        number, line = frames[-1].lineno, frames[-1].line or ""
        what = str(error) if ours else f"{type(error).__name__}: {error}"
    else:
        return None
    return f"{what}\n  {script.name}, line {number}: {line.strip().splitlines()[0] if line else ''}"


@contextmanager
def _inside(script: Path) -> Iterator[None]:
    """Relative paths and imports start at the script, and its mistakes become InputErrors."""
    before = Path.cwd()
    os.chdir(script.parent)
    sys.path.insert(0, str(script.parent))
    try:
        yield
    except (Exception, SystemExit) as error:
        if script in builtin_scripts().values() and isinstance(error, InputError | ModelError):
            raise
        raise InputError(located(error, script) or f"{script.name}: {error}") from error
    finally:
        sys.path.remove(str(script.parent))
        os.chdir(before)


def _check_dimension(own: Mapping[str, Any], script: Script) -> None:
    if "mesh" in own:
        default = inspect.signature(script.study).parameters["mesh"].default
        if isinstance(default, tuple) and len(default) != len(own["mesh"]):
            raise InputError(
                f"{script.name} needs a mesh of {len(default)} counts, such as "
                f"{'x'.join(map(str, default))}; got {'x'.join(map(str, own['mesh']))}"
            )
