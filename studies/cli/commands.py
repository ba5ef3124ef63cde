"""What each command does. Each returns its exit status."""

import ast
import json
import shutil
import sys
from argparse import Namespace
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

import studies
from fem.errors import unknown
from slpmodel import runfile
from slpmodel.errors import InputError
from studies.definition.names import builtin_scripts

_FLAGS = (
    *("mesh", "filter", "radius", "volume", "optimizer", "lp_solver", "linear_solver", "levels"),
    *("max_iterations", "move_limits"),
)


def run_command(args: Namespace) -> int:
    from studies.cli.progress import progress
    from studies.definition.scripts import find_script, located
    from studies.results.diagnosis import headline
    from studies.views.figures import save_design

    script = find_script(args.study).resolve()
    name = args.study if args.study in builtin_scripts() else script.stem
    if args.check:
        return _check(args, name)
    output = Path(args.output or (f"{name}.nc" if args.resume else _unused(name, ".nc", ".png")))
    picture = output.with_suffix(".png")
    if output.resolve() == script or output.suffix.lower() in (".png", ".py"):
        raise InputError(
            f"the output is a netCDF file; name it {output.stem}.nc, not {output.name}"
        )
    runfile.check_writable(output)
    runfile.check_writable(picture)
    try:
        with progress(args.quiet) as callback:
            options = {"resume": args.resume, "start": args.start, "callback": callback}
            run = studies.run(args.study, output, **options, **_settings(args))
    except Exception as error:
        # A script's own function, such as a response, fails only when the run calls it.
        if not isinstance(error, InputError) and (message := located(error, script)):
            raise InputError(message) from error
        raise
    save_design(run, picture)
    if not args.quiet:
        print(f"{headline(run)}\nwrote {output} and {picture}")
    elif not run.attrs["feasible"]:
        print(f"slpmodel: {run.attrs['message']}", file=sys.stderr)
    return 0 if run.attrs["feasible"] else 1


def _check(args: Namespace, name: str) -> int:
    from fem.memory import estimate
    from fem.solvers import choose
    from studies.definition.scripts import load_study
    from studies.runner.preparation import Setup
    from studies.views.figures import save_setup

    picture = Path(args.output).with_suffix(".png") if args.output else None
    if picture and picture != Path(args.output):  # leave the picture of a result alone
        picture = picture.with_stem(f"{picture.stem}-setup")
    picture = picture or Path(_unused(f"{name}-setup", ".png"))
    runfile.check_writable(picture)
    setup = Setup(load_study(args.study, **_settings(args)))
    study, model = setup.study, setup.models[0]
    components = model.mesh.dim if model.elastic else 1
    memory = estimate(model.mesh, components, study.linear_solver, len(model.cases))
    save_setup(setup.sketch(), picture)
    print(
        f"{study.title}: {model.mesh.n_cells:,} {model.mesh.kind} cells, "
        f"{components * int(model.mesh.used.sum()):,} unknowns, "
        f"{_counted(model.cases, 'load case')}\n"
        f"{study.filter_entry.name} filter of radius {setup.spaces[0].radius:.3g}, "
        f"{_counted(setup.stages, 'stage')} on {_counted(setup.models, 'level')}, "
        f"{choose(model.mesh, components, study.linear_solver)} solver, about {memory / 1e9:.1f} GB"
    )
    return _wrote(picture)


def _counted(items: Sequence[Any], noun: str) -> str:
    return f"{len(items)} {noun}{'s' * (len(items) != 1)}"


def _wrote(path: Path | str) -> int:
    print(f"wrote {path}")
    return 0


def list_command(args: Namespace) -> int:
    from slpmodel.lp.solvers import available_solvers
    from studies.definition.filters import FILTERS

    print("studies")
    for name, script in builtin_scripts().items():
        print(f"  {name:18}{ast.get_docstring(ast.parse(script.read_bytes()))}")
    print("filters", *(f"  {name:18}{f.description}" for name, f in FILTERS.items()), sep="\n")
    print(f"LP solvers\n  {', '.join(available_solvers())}")
    return 0


def new_command(args: Namespace) -> int:
    scripts = builtin_scripts()
    if args.study not in scripts:
        raise InputError(unknown("study", args.study, scripts))
    runfile.check_writable(args.file)
    if Path(args.file).exists():
        raise InputError(f"{args.file} exists already; choose another name")
    shutil.copyfile(scripts[args.study], args.file)
    print(f"wrote {args.file}; edit it, then: slpmodel run {args.file}")
    return 0


def show_command(args: Namespace) -> int:
    from studies.results.diagnosis import explain, in_words
    from studies.results.paths import table_or_itself

    run = runfile.load(table_or_itself(args.run))
    if "iteration" not in run.dims:
        cases = run.to_dataframe().reset_index()
        brief = cases[[*run.dims, "status", "objective", "iterations", "seconds", "message"]]
        print(
            cases.to_json(orient="records", indent=2, double_precision=15)
            if args.json
            else brief.to_string(index=False)
        )
        return 0
    facts = explain(run)
    print(json.dumps(facts, indent=2, allow_nan=False) if args.json else in_words(facts))
    return 0


def plot_command(args: Namespace) -> int:
    studies.plot(args.run, args.output, color=args.color, mirror=args.mirror)
    return _wrote(args.output)


def export_command(args: Namespace) -> int:
    studies.export(args.run, args.output, mirror=args.mirror)
    return _wrote(args.output)


def report_command(args: Namespace) -> int:
    studies.report(args.runs, args.output)
    return _wrote(args.output)


def sweep_command(args: Namespace) -> int:
    vary = {name: [_value(v) for v in text.split(",")] for name, text in _pairs(args.vary).items()}
    tell = None if args.quiet else lambda line: print(line, flush=True)
    where = {"jobs": args.jobs, "scheduler": args.scheduler, "callback": tell}
    table = studies.sweep(args.study, vary, args.output, **where, **_settings(args))
    good = int(table["feasible"].sum())
    if not args.quiet or good < table["feasible"].size:
        print(
            f"{good} of {table['feasible'].size} cases ended feasible; see {args.output}/sweep.nc"
        )
    return 0 if good == table["feasible"].size else 1


def tables_command(args: Namespace) -> int:
    from studies.sweeps.paper_tables import write_tables

    return 0 if write_tables(Path(args.output), args.jobs, lambda s: print(s, flush=True)) else 1


def _settings(args: Namespace) -> dict[str, Any]:
    settings = {name: getattr(args, name) for name in _FLAGS if getattr(args, name) is not None}
    if args.penalty is not None:
        settings["penalty"] = _value(args.penalty)
    if args.lp_option:
        settings["lp_options"] = {k: _value(v) for k, v in _pairs(args.lp_option, False).items()}
    return settings | {name: _value(text) for name, text in _pairs(args.set or []).items()}


def _pairs(texts: Sequence[str], as_flags: bool = True) -> dict[str, str]:
    pairs = {}
    for text in texts:
        name, _, value = text.partition("=")
        name = name.strip().replace("-", "_") if as_flags else name
        if not name or not value or name in pairs:
            raise InputError(f"expected NAME=VALUE, with each name once; got {text!r}")
        pairs[name] = value
    return pairs


def _value(text: str) -> Any:
    """A number, a truth value or a tuple if the text spells one, or else the text."""
    text = text.strip()
    if "x" in text and text[0].isdigit():  # a mesh such as 0x20, not a hexadecimal number
        return text
    try:
        return ast.literal_eval({"true": "True", "false": "False"}.get(text, text))
    except (ValueError, SyntaxError):
        return text


def _unused(name: str, *suffixes: str) -> str:
    stems = (f"{name}-{n}" if n > 1 else name for n in count(1))
    return next(s for s in stems if not any(Path(s + x).exists() for x in suffixes)) + suffixes[0]
