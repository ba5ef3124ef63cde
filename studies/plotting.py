"""Pictures of runs. matplotlib is imported only where it is needed."""

import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from PIL import Image

from fem.arrays import Floats
from fem.grid import Grid
from slpmodel import runfile
from studies.layout import cell_values, mesh_of
from studies.sources import RunSource, checked_output, open_run

if TYPE_CHECKING:
    import xarray as xr

TRAILS = ("objective", "violation", "theta", "delta", "ratio")


def plot(
    run: RunSource, path: str | os.PathLike[str], *, color: str | None = None, mirror: bool = False
) -> None:
    """Draw the design and the trails as .png, .pdf or .svg, or animate the design as .gif.

    Args:
        color: "density", "stress" or "temperature"; by default stress if the run limits it.
        mirror: show a half model whole.
    """
    suffix = checked_output(path, (".png", ".pdf", ".svg", ".gif"))
    dataset = open_run(run)
    if suffix == ".gif":
        mesh_of(dataset)
        first, *rest = (picture(dataset, d, 640, mirror) for d in cell_values(dataset, "snapshots"))
        times = [120] * len(rest) + [1500]
        with runfile.replacing(path) as temporary:
            first.save(temporary, "GIF", save_all=True, append_images=rest, duration=times, loop=0)
        return
    from studies.drawing import draw

    designed = "density" in dataset
    figure = _figure(13 if designed else 7, 7)
    layout = [["design"] * designed + [name] for name in TRAILS]
    axes = figure.subplot_mosaic(layout, width_ratios=[1.4] * designed + [1])
    if designed:
        limited = "stress" in dataset and "stress" in dataset["constraint"].values
        draw(
            axes["design"],
            dataset,
            color=color or ("stress" if limited else "density"),
            mirror=mirror,
        )
    for name in TRAILS:
        _trail(axes[name], dataset, name)
    axes["ratio"].set_xlabel("iteration")
    title = f"{dataset.attrs.get('title', 'run')}: {float(dataset['objective'][-1]):.6g}"
    feasible = "" if dataset.attrs["feasible"] else ", infeasible"
    figure.suptitle(f"{title} ({dataset.attrs['status']}{feasible})", parse_math=False)
    _save(figure, path)


def picture(run: "xr.Dataset", density: Floats, width: int, mirror: bool = False) -> Image.Image:
    """A density on the run's mesh as an image. A 2D grid needs no matplotlib, which starts slowly."""
    mesh = mesh_of(run)
    if isinstance(mesh, Grid) and mesh.dim == 2 and not mirror:
        grey = mesh.to_box(247 - 227 * np.clip(density, 0, 1), 255.0)[::-1].astype(np.uint8)
        size = np.maximum(np.round(mesh.size * width / mesh.extent), 1).astype(int)
        return Image.fromarray(grey).resize(tuple(size.tolist()), Image.Resampling.BOX)
    from studies.drawing import draw

    figure, buffer = _figure(width / 100, width / 150), io.BytesIO()
    draw(figure.subplots(), run, density=density, mirror=mirror, marks=False)
    figure.savefig(buffer, format="png", dpi=100)
    return Image.open(buffer).convert("RGB")


def save_design(run: "xr.Dataset", path: Path) -> None:
    """The picture that goes beside a run file."""
    with runfile.replacing(path) as temporary:
        picture(run, cell_values(run, "density"), 900).save(temporary, "PNG")


def save_setup(sketch: "xr.Dataset", path: Path) -> None:
    """The domain with its regions, supports and loads."""
    from studies.drawing import draw

    figure = _figure(9, 6)
    draw(figure.subplots(), sketch)
    figure.suptitle(sketch.attrs["title"], parse_math=False)
    _save(figure, path)


def save_gallery(runs: Mapping[str, "xr.Dataset"], path: Path, columns: int) -> None:
    """Many designs, undeformed, under their captions."""
    from studies.drawing import draw

    rows = -(-len(runs) // columns)
    figure = _figure(3.2 * columns, 2.0 * rows)
    for i, (caption, run) in enumerate(runs.items(), 1):
        axes = figure.add_subplot(rows, columns, i)
        draw(axes, run, density=cell_values(run, "density"), marks=False)
        axes.set_title(caption, fontsize=9, parse_math=False)
    _save(figure, path)


def _trail(axes: Any, run: "xr.Dataset", name: str) -> None:
    values, rejected = run[name].values, run["accepted"].values == 0
    if name == "ratio":
        values = np.clip(values, -1, 2)
        axes.axhline(0.1, color="0.5", linewidth=0.7, linestyle="--")
    axes.plot(values, "." if name == "ratio" else "-", markersize=3, linewidth=1.2)
    axes.plot(np.flatnonzero(rejected), values[rejected], "x", color="C3", markersize=3)
    for start in np.flatnonzero(np.diff(run["stage"].values)):
        axes.axvline(start + 1, color="0.8", linewidth=0.7, zorder=0)
    known = values[np.isfinite(values)]
    if name == "violation":
        axes.set_yscale("symlog", linthresh=1e-8)
        axes.set_ylim(0, max(known.max(initial=0) * 3, 1e-6))
    elif name != "ratio" and known.size and 0 < 20 * known.min() < known.max():
        axes.set_yscale("log")
    axes.set(ylabel=name, xlim=(-0.5, len(values) - 0.5))
    axes.spines[["top", "right"]].set_visible(False)


def _figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def _save(figure: Any, path: str | os.PathLike[str]) -> None:
    with runfile.replacing(path) as temporary:
        figure.savefig(temporary, format=Path(path).suffix[1:].lower(), dpi=110)
