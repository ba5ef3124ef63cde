"""What buckling, large displacements and couplings cost, and what the first two gain.

python benchmarks/physics.py [CELLS_ACROSS]
"""

import sys
from dataclasses import replace
from time import perf_counter

from common import isolated, publish, table

import studies
from fem import Model
from studies import Compliance, Coupling, Grid, Point, Remote, Study, Support, at
from studies.definition.scripts import load_study
from studies.runner.formulation import Formulation

WARM_UP, TIMED = 10, 20


def seconds(study):
    """Of one evaluation with its derivatives, on the full mesh."""
    times, evaluate = [], Formulation.evaluate

    def timed(form, x):
        began = perf_counter()
        evaluation = evaluate(form, x)
        times.append(perf_counter() - began)

        def derivatives():
            began = perf_counter()
            found = evaluation.derivatives()
            times[-1] += perf_counter() - began
            return found

        return replace(evaluation, derivatives=derivatives)

    Formulation.evaluate = timed
    studies.run(study, levels=1, callback=lambda row: len(times) >= WARM_UP + TIMED)
    return sum(times[WARM_UP:]) / len(times[WARM_UP:])


def pairs(across):
    """For each row, a study and the same one with the compliance under plain linear loads."""
    plain = {"minimize": Compliance(), "maximize": None, "large_displacements": False}
    for label, study in (
        ("`Buckling`, column", load_study("column", mesh=(across, 2 * across), finish=False)),
        ("large displacements, inverter", load_study("inverter-large", mesh=(2 * across, across))),
    ):
        yield label, study, replace(study, **plain)
    n, foot = across // 3, Point((0, 0.5, 0.5))
    pull = Remote(at(x=3), point=(4, 0.5, 0.5), force=(0, -1, 0.3))
    box = Grid(3 * n, n, n, size=(3, 1, 1))
    beam = Study(domain=box, supports=[Support(at(x=0))], loads=[pull], volume=0.3)
    yield "a rigid `Remote`, 3D", replace(beam, loads=[replace(pull, rigid=True)]), beam
    held = [Coupling(foot, at(x=0)), Support(foot)]
    yield "a held distributing `Coupling`, 3D", replace(beam, supports=held), beam


def gains():
    """Each built-in study's figure, and that of its design by plain physics, analysed alike."""
    column = load_study("column")
    stiffest = replace(column, maximize=None, minimize=Compliance())
    factors = [
        studies.verify(study, studies.run(study), buckling=1)["responses"][-1]["part"]
        for study in (column, stiffest)
    ]
    inverter = load_study("inverter-large")
    setup = inverter.domain, inverter.material, inverter.supports, inverter.loads
    model, strokes = Model(*setup, large_displacements=True), []
    for large in (True, False):
        density = studies.run(inverter, large_displacements=large)["density"].values.ravel()
        strokes.append(-inverter.goal(model.analyse(density, 3)).value)
    for label, rival, (own, other) in (
        ("`column`: the finished part's buckling factor", "the stiffest", factors),
        ("`inverter-large`: its stroke with large displacements", "the linear", strokes),
    ):
        yield [label, f"{own:.2f}", f"{other:.2f}, {rival}", f"{own / other:.2f}"]


if __name__ == "__main__":
    rows = []
    for label, study, plain in pairs(int(sys.argv[1]) if sys.argv[1:] else 123):
        own, base = isolated(seconds, study), isolated(seconds, plain)
        times = f"{1e3 * own:.0f}", f"{1e3 * base:.1f}", f"{own / base:.1f}"
        rows.append([label, f"{study.domain.n_cells:,}", *times])
    publish(
        "physics",
        f"An evaluation with its gradients, as the mean of {TIMED} in a run on the full mesh, "
        f"after the first {WARM_UP}.",
        table(["With", "Cells", "Evaluation (ms)", "Plain compliance (ms)", "Ratio"], rows),
        table(["Study and figure", "Its design", "Another of its volume", "Ratio"], list(gains())),
    )
