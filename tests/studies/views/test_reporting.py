import shutil

import pytest
import xarray as xr

import slpmodel
from slpmodel import runfile
from slpmodel.errors import InputError
from studies import report
from studies.views.reporting.content import content

MARKUP = '</script><img id="markup"> $data <!--'
OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("there is no chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        yield browser
        browser.close()


@pytest.fixture
def show(browser, tmp_path):
    """Opens a report, which must raise no error and fetch nothing."""
    page, faults, path = browser.new_page(), [], tmp_path / "mon résumé.html"
    page.on("pageerror", faults.append)
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda r: r.url.startswith(("data:", path.as_uri())) or faults.append(r.url))

    def open_report(runs):
        report(runs, path)
        page.goto(path.as_uri())
        return page

    yield open_report
    page.close()
    assert not faults


@pytest.fixture
def sweep(beam, overstressed, tmp_path):
    """A folder whose cases are an optimum, unconverged, infeasible, failed, and outside it."""
    (folder := tmp_path / "sweep é").mkdir()
    for name, run in (("a.nc", beam), ("b.nc", overstressed), ("../outside.nc", beam)):
        runfile.save(run, folder / name)
    columns = {
        "objective": [5, 4, 3, float("nan"), 2],
        "feasible": [True, True, False, False, True],
        "status": ["converged", "iteration_limit", "infeasible", "failed", "converged"],
        "message": ["", "", "", MARKUP, ""],
        "file": ["a.nc", "a.nc", "b.nc", "", "../outside.nc"],
    }
    table = xr.Dataset(
        {name: ("volume", values) for name, values in columns.items()},
        {"volume": [0.1, 0.2, 0.3, 0.4, 0.5]},
        {"format_version": 1},
    )
    runfile.save(table, folder / "sweep.nc")
    return folder


def test_the_slider_moves_the_design_and_the_trails(show, beam):
    page = show(beam)
    last = page.get_attribute(".design", "src")
    page.fill("input[type=range]", "3")
    assert page.get_attribute(".design", "src") != last
    assert page.evaluate("document.querySelector('.design').decode().then(() => true)")
    for name in ("objective", "theta", "delta", "ratio"):
        shown = page.text_content(f".trail.{name} .name").split("= ")[1]
        assert float(shown) == pytest.approx(beam[name].values[3], rel=1e-4)
    page.click(".trail.delta")
    assert int(page.input_value("input")) == pytest.approx(beam.sizes["iteration"] * 0.446, abs=2)
    page.fill("input[type=range]", str(beam.sizes["iteration"] - 3))
    page.click(".play")
    page.locator(".play:text('Play')").wait_for()
    assert page.get_attribute(".design", "src") == last


def test_runs_stand_side_by_side_and_names_stay_text(show, beam, overstressed):
    one_row = slpmodel.minimize(lambda x: x @ x, [1.0], maxiter=0).history
    page = show([beam.assign_attrs(title=MARKUP), overstressed, one_row])
    first, second, _ = (card.bounding_box() for card in page.locator(".run").all())
    assert first["y"] == second["y"] and first["x"] < second["x"]
    assert page.locator("h2").all_text_contents() == [MARKUP, "lbracket", "run"]
    assert page.locator("#markup").count() == 0
    assert "infeasible" in page.locator(".badge").nth(1).text_content()
    assert "out of reach" in page.locator(".advice").nth(1).text_content()


def test_a_sweeps_curve_joins_only_its_optima(show, sweep):
    page = show(sweep)
    kinds = [point.get_attribute("class").split()[1] for point in page.locator(".point").all()]
    assert kinds == ["optimum", "unconverged", "infeasible", "optimum"]
    assert len(page.get_attribute("polyline", "points").split()) == 2
    page.click(".point.infeasible")
    assert page.text_content(".run h2") == "volume = 0.3"
    page.locator(".case").nth(3).click()
    assert page.text_content("p.failed") == MARKUP


def test_a_sweep_reads_no_file_outside_its_folder(sweep):
    case = content(sweep / "sweep.nc")["sweeps"][0]["cases"][-1]
    assert case["run"] is None and "not in the sweep's folder" in case["message"]


def test_a_report_never_replaces_a_run(beam, tmp_path):
    with pytest.raises(InputError, match="must end in"):
        report(beam, tmp_path / "run.nc")
