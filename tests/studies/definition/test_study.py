from dataclasses import fields

import numpy as np
import pytest

import studies
from fem import ModelError
from slpmodel import InputError
from slpmodel.naming import distinct
from studies import Displacement, Filter, Force, Grid, Stress, Study, Support, Volume, at

TIP = at(x=12, y=0)
BEAM = {
    "domain": Grid(12, 5),
    "supports": [Support(at(x=0))],
    "loads": [Force(TIP, (0, -1), case="a"), Force(TIP, (0.1, 0), case="b")],
    "volume": 0.5,
    "options": {"maxiter": 4},
}
ODD = [True, 45, -1.5, "steel", b"x", [1, "a"], {"a": 1}, {}, np.ones((2, 3)), object(), None, ()]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [field.name for field in fields(Study)])
def test_any_value_in_any_field_runs_or_gets_one_line(name):
    refused = 0
    for value in ODD:
        try:
            studies.run(Study(**BEAM | {name: value}), max_iterations=0)
        except ValueError as error:
            assert isinstance(error, InputError | ModelError), (value, error)
            assert "\n" not in str(error), value
            refused += 1
    assert refused >= 4


def test_limits_of_one_name_are_told_apart_by_what_differs():
    limits = [
        *(Stress("a") <= 50, Stress("b") <= 50, Stress("b") <= 50, Volume() >= 0.1),
        *(Displacement(TIP, (0, -1), "a") <= 900, Displacement(TIP, (1, 0), "a") <= 900),
    ]
    run = studies.run(Study(**BEAM, limits=limits))
    names = run["constraint"].values.tolist()
    assert names[:5] == ["volume <= 0.5", "stress a", "stress b", "stress b #2", "volume >= 0.1"]
    assert names[5].endswith("along (0, -1)") and names[6].endswith("along (1, 0)")
    assert list(studies.explain(run)["constraints"]) == names
    assert distinct(["a", "a", "a #2"]) == ["a", "a #3", "a #2"]


def test_a_users_filter_runs_like_a_built_in_one():
    def projected(x, neighbours, beta):
        smooth, back = neighbours.average(x)
        step = np.tanh(beta * (smooth - 0.5)) / np.tanh(beta / 2)
        slope = beta * (1 - np.tanh(beta * (smooth - 0.5)) ** 2) / np.tanh(beta / 2) / 2
        return (1 + step) / 2, lambda gradient: back(slope * gradient)

    own = studies.run(Study(**BEAM, filter=Filter(projected, "mine", betas=(1, 4))))
    built_in = studies.run(Study(**BEAM, filter="heaviside", beta=(1, 4)))
    assert own["stage_beta"].values.tolist() == [1, 4]
    assert own["objective"].values == pytest.approx(built_in["objective"].values, rel=1e-6)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x, neighbours, beta: x, "must return the densities and a function"),
        (lambda x, neighbours, beta: (x[1:], lambda g: g), "one value for each of the 60 cells"),
        (lambda x, neighbours, beta: (2 * x, lambda g: g), r"outside \[0, 1\]"),
    ],
)
def test_a_filter_that_gives_no_density_is_refused(function, words):
    with pytest.raises(InputError, match=words):
        studies.run(Study(**BEAM, filter=Filter(function)))
