import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import fem

ROOT = Path(fem.__file__).parents[1]


def test_no_module_imports_itself_in_a_circle_not_even_for_a_type():
    paths = {
        ".".join(p.relative_to(ROOT).with_suffix("").parts): p for p in ROOT.glob("fem/**/*.py")
    }
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items()}
    imports = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            for alias in node.names if isinstance(node, ast.ImportFrom) else ():
                module = f"{node.module}.{alias.name}"
                imports[name].add(module if module in paths else node.module)
    TopologicalSorter(imports).prepare()


def test_the_public_names_are_there_and_load_only_when_used():
    assert all(getattr(fem, name).__name__ == name for name in fem.__all__)
    code = "import fem, sys; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0
