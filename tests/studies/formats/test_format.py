"""Files written by the first release must stay readable. Never write these files anew."""

import json
from pathlib import Path

import pytest
import trimesh

import studies
from studies.cli import main

OLD = Path(__file__).with_name("format_1.nc")


def test_a_file_of_format_1_is_explained_and_exported(tmp_path):
    facts = studies.explain(OLD)
    assert facts["objective"] == pytest.approx(348.092, rel=1e-5)
    assert facts["constraints"] == {"volume": pytest.approx(0.5)}
    studies.export(OLD, tmp_path / "part.stl", mirror=True)
    assert trimesh.load_mesh(tmp_path / "part.stl").volume == pytest.approx(12 * 4, rel=0.01)


@pytest.mark.parametrize(
    ("write", "name", "mark"),
    [(studies.plot, "run.svg", "348.092"), (studies.report, "run.html", "image/png;base64")],
)
def test_a_file_of_format_1_is_drawn(tmp_path, write, name, mark):
    write(OLD, tmp_path / name)
    assert mark in (tmp_path / name).read_text(encoding="utf-8")


def test_a_sweep_table_of_format_1_is_listed(capsys):
    assert main(["show", str(OLD.with_name("format_1_sweep.nc")), "--json"]) == 0
    good, failed = json.loads(capsys.readouterr().out)
    assert (good["volume"], good["status"], good["feasible"]) == (0.5, "converged", True)
    assert (failed["volume"], failed["status"], failed["objective"]) == (1.5, "failed", None)
