"""In a process of its own, since the first imports count and a deadlock must not end the suite."""

import json
import subprocess
import sys

import numpy as np
import pytest

from slpmodel.lp.solvers import available_solvers

SCRIPT = """
import gc, json, sys
from concurrent.futures import ThreadPoolExecutor
import slpmodel

def corner(job):
    name, i = job
    row = {"type": "ineq", "fun": lambda x: 1 + i / 10 - x[0] - x[1], "jac": lambda x: [-1, -1]}
    return slpmodel.minimize(
        lambda x: -x[0] - 2 * x[1], [1, 1], jac=lambda x: [-1, -2], bounds=[(0, 1)] * 2,
        constraints=row, lp_solver=name, second_order=False,
    ).x.tolist()

sys.setswitchinterval(1e-4)
with ThreadPoolExecutor(6) as pool:
    found = list(pool.map(corner, [(name, i) for name in sys.argv[1:] for i in range(4)]))
assert gc.isenabled()
print(json.dumps(found))
"""


def test_solves_from_several_threads_finish_and_leave_the_output_working():
    names = [n for n in ("scip_direct", "highs", "glpk", "cbc") if n in available_solvers()]
    names.append("appsi_highs")
    command = [sys.executable, "-c", SCRIPT, *names]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.stderr == ""
    corners = np.array([[i / 10, 1] for _ in names for i in range(4)])
    assert np.array(json.loads(done.stdout)) == pytest.approx(corners, abs=1e-6)
