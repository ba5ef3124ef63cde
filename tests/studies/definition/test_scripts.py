"""Scripts, their helper modules and their inputs."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import meshio
import pytest

import slpmodel
import studies
from studies.cli import launcher, main
from studies.definition.scripts import load_study

BEAM = """
from studies import *
study = Study(domain={domain}, supports=[Support(at(x=0))],
              loads=[Force(at(x=12, y=0), (0, -LOAD))], volume=0.5, options={{"maxiter": 3}})
"""
ON_GRID = BEAM.format(domain="Grid(12, 5)")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")


def load_of(script):
    return -load_study(script).loads[0].vector[1]


@pytest.mark.parametrize(
    ("statement", "module"),
    [
        ("from params import LOAD", "params.py"),
        ("from shared.deep import LOAD", "shared/deep.py"),
        ("import sys; sys.path.append('lib'); from params import LOAD", "lib/params.py"),
    ],
)
def test_each_script_gets_its_own_helpers_and_sees_their_edits(statement, module):
    for folder, load in (("a", 1), ("b", 2)):
        write(f"{folder}/beam.py", statement + ON_GRID)
        write(f"{folder}/{module}", f"LOAD = {load}")
    assert [load_of(f"{folder}/beam.py") for folder in "aba"] == [1, 2, 1]
    write(f"a/{module}", "LOAD = 3")
    assert load_of("a/beam.py") == 3


def test_the_callers_module_is_shared_if_it_is_the_scripts_and_left_alone_if_not(monkeypatch):
    for folder, load in (("a", 1), ("b", 2)):
        write(f"{folder}/beam.py", "from settings_of import LOAD" + ON_GRID)
        write(f"{folder}/settings_of.py", f"LOAD = {load}")
    monkeypatch.syspath_prepend(Path("a").resolve())
    import settings_of

    settings_of.LOAD = 7
    assert [load_of(f"{folder}/beam.py") for folder in "aba"] == [7, 2, 7]
    assert sys.modules.pop("settings_of") is settings_of


def test_runs_in_threads_keep_their_numbers_their_files_and_the_working_folder():
    for i in range(6):
        write(f"{i}/beam.py", "from params import LOAD" + ON_GRID)
        write(f"{i}/params.py", f"LOAD = {i + 1}")
    before = Path.cwd()
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda i: studies.run(f"{i}/beam.py", f"{i}.nc"), range(6)))
    ends = [float(slpmodel.load(f"{i}.nc")["objective"][-1]) / (i + 1) ** 2 for i in range(6)]
    assert Path.cwd() == before
    assert ends == pytest.approx(ends[:1] * 6)


def test_a_script_is_read_in_the_encoding_that_it_shows_or_the_line_is_named(capsys):
    text = "LOAD = 2\n# Träger" + ON_GRID
    for encoding, head in (("utf-8-sig", ""), ("utf-16", ""), ("cp1252", "# coding: cp1252\n")):
        Path("beam.py").write_bytes((head + text).encode(encoding))
        assert load_of("beam.py") == 2
    Path("beam.py").write_bytes(text.encode("cp1252"))
    assert main(["run", "beam.py"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "line 2" in line and "save it as UTF-8" in line
    assert not list(Path().glob("*.nc"))


def test_no_output_replaces_an_input(capsys):
    grid = studies.Grid(12, 5)
    meshio.write(
        "part.vtu", meshio.Mesh(grid.points @ [[1, 0, 0], [0, 1, 0]], {"quad": grid.cells})
    )
    write("load.dat", "2")
    write("beam.png", "1")
    head = "import numpy\nLOAD = float(numpy.loadtxt('load.dat')) * int(open('beam.png').read())"
    write("beam.py", head + BEAM.format(domain="read_mesh('part.vtu')"))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(["run", "beam.py", "-o", "run.nc"]) == 0
    for arguments in (
        "run beam.py -o load.dat",
        "run beam.py -o part.vtu",
        "run beam.py -o beam.nc",
        "run beam.py --check -o beam.png",
        "export run.nc -o part.vtu",
        "plot run.nc -o beam.png",
    ):
        assert main(arguments.split()) == 2, arguments
    assert all(path.read_bytes() == contents for path, contents in before.items())
    for _ in range(2):
        assert main(["export", "run.nc", "-o", "result.vtu"]) == 0


@pytest.mark.parametrize("name", ["fem.py", "studies/__init__.py"])
def test_the_command_names_the_file_that_hides_one_of_our_packages(name):
    write(f"mine/{name}", "")
    command = [
        sys.executable,
        "-P",
        "-c",
        f"exec(open({launcher.__file__!r}).read()); exit(main())",
    ]
    path = os.pathsep.join([str(Path("mine").resolve()), *sys.path])
    done = subprocess.run(
        [*command, "list"], env=os.environ | {"PYTHONPATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 2
    assert f"{Path('mine', name).resolve()} hides" in done.stderr


def test_a_script_that_means_its_own_fem_is_told_of_the_clash():
    write("fem.py", "LOAD = 1")
    write("beam.py", "from fem import LOAD" + ON_GRID)
    with pytest.raises(slpmodel.InputError, match=r"fem\.py has the name of slpmodel's own"):
        studies.run("beam.py")
