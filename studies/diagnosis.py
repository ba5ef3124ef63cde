"""Explain a run from its file: what happened, and what to try next."""

from typing import TYPE_CHECKING, Any

import numpy as np

from studies.layout import greyness
from studies.sources import RunSource, open_run

if TYPE_CHECKING:
    import xarray as xr


def explain(run: RunSource) -> dict[str, Any]:
    """The facts of a run as JSON data, with a list of `advice` that is empty for a healthy one."""
    data = open_run(run)
    accepted = data["accepted"].values
    trials = int(np.isfinite(accepted).sum())
    total, lp, functions = (
        float(data["elapsed"][-1]),
        *(float(data[name].sum()) for name in ("time_lp", "time_evaluation")),
    )
    facts = {
        "title": data.attrs.get("title", "run"),
        "status": data.attrs["status"],
        "message": data.attrs["message"] or "not finished",
        "feasible": bool(data.attrs["feasible"]),
        "objective_name": data.attrs.get("objective_name", "objective"),
        "objective": float(data["objective"][-1]),
        "violation": float(data["violation"][-1]),
        "constraints": {
            str(name): float(value)
            for name, value in zip(
                data["constraint"].values, data["constraint_value"].values, strict=True
            )
        },
        "optimizer": data.attrs["optimizer"],
        "lp_solver": data.attrs["lp_solver"],
        "stages": int(data["stage"][-1]) + 1,
        "iterations": trials,
        "evaluations": int(data["evaluations"][-1]),
        "rejected_share": int((accepted == 0).sum()) / max(trials, 1),
        "restoration_share": int((data["restoration"].values == 1).sum()) / max(trials, 1),
        "theta_fell_at": _spans(data["theta"].values < 1e-3),
        "delta_collapsed_at": _spans(data["delta"].values < 1e-6),
        "seconds": {
            "total": total,
            "subproblems": lp,
            "functions": functions,
            "other": total - lp - functions,
        },
        "greyness": greyness(data) if "density" in data else None,
    }
    return facts | {"advice": _advice(facts, data)}


def headline(run: "xr.Dataset") -> str:
    """The summary that ends a run."""
    return "\n".join(in_words(explain(run)).splitlines()[:3])


def in_words(facts: dict[str, Any]) -> str:
    seconds = facts["seconds"]
    limits = "".join(f", {n} {v:.4g}" for n, v in list(facts["constraints"].items())[:5])
    lines = [
        f"{facts['title']}: {facts['message']}",
        f"{facts['objective_name']} {facts['objective']:.6g}{limits}; "
        f"{'feasible' if facts['feasible'] else 'INFEASIBLE'}",
        f"{facts['iterations']} iterations in {facts['stages']} "
        f"stage{'s' * (facts['stages'] > 1)}, {seconds['total']:.1f} s",
        f"steps: {facts['rejected_share']:.0%} rejected, {facts['restoration_share']:.0%} restoration",
        f"time: {seconds['functions']:.1f} s in the functions, {seconds['subproblems']:.1f} s in "
        f"{facts['lp_solver'] or facts['optimizer']}, {seconds['other']:.1f} s elsewhere",
    ]
    for key, text in (
        ("theta_fell_at", "θ fell below 10⁻³"),
        ("delta_collapsed_at", "δ collapsed below 10⁻⁶"),
    ):
        if spans := facts[key]:
            where = ", ".join(str(a) if a == b else f"{a}–{b}" for a, b in spans[:6])
            lines.append(f"{text} at iterations {where}{', …' * (len(spans) > 6)}")
    if facts["greyness"] is not None:
        lines.append(f"greyness: {facts['greyness']:.0%} (the mean of 4ρ(1−ρ))")
    return "\n".join(lines + [f"try: {advice}" for advice in facts["advice"]])


def _spans(mask: np.ndarray) -> list[list[int]]:
    """The first and last index of each stretch of true values."""
    edges = np.flatnonzero(np.diff(np.r_[0, mask, 0])).reshape(-1, 2)
    return [[int(first), int(end) - 1] for first, end in edges]


def _advice(facts: dict[str, Any], run: "xr.Dataset") -> list[str]:
    status, study = facts["status"], "density" in run
    unfinished = status in ("running", "interrupted", "stopped", "failed")
    many = facts["iterations"] >= 10
    rules = (
        (unfinished and study, "the run is not finished; run the same command with --resume"),
        (
            status == "iteration_limit",
            f"it had not settled; raise {'--max-iterations, or go on with --start' if study else 'maxiter'}",
        ),
        (
            not facts["feasible"] and not unfinished,
            f"the limits may conflict; loosen the one that is violated{' or raise --volume' * study}",
        ),
        (status == "unbounded", "add the bound or constraint that is missing"),
        (
            status == "stalled"
            or (many and facts["rejected_share"] > 0.5 and facts["optimizer"] == "slp"),
            "most steps did not do what the gradients promised; check your own derivatives with "
            "slpmodel.check_derivatives",
        ),
        (
            many and facts["restoration_share"] > 0.3,
            "many steps went to feasibility alone; start nearer to it, or with a larger delta",
        ),
        (
            not unfinished and (facts["greyness"] or 0) > 0.4,
            "much of the design is grey; use --filter heaviside, a smaller --radius or a higher --penalty",
        ),
    )
    return [text for applies, text in rules if applies]
