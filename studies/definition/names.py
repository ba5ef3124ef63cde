"""The names that the command line offers. Nothing heavy is imported here."""

from pathlib import Path

FILTERS = {
    "none": "no filter; expect checkerboards",
    "sensitivity": "smooths the gradient (34), and judges steps by the surrogate (36)",
    "density": "weighted mean over the radius (37)",
    "dilation": "smooth maximum over the radius (40)",
    "erosion": "smooth minimum over the radius (41)",
    "open": "erosion, then dilation: removes thin members",
    "close": "dilation, then erosion: fills small holes",
    "sinh": "linear stiffness, with grey penalised in the volume (43)",
    "heaviside": "density filter, then projection to black and white",
    "robust": "the worst of an eroded, a nominal and a dilated projection; no one-node hinges",
    "helmholtz": "smooths by a diffusion equation, and stores no neighbour lists",
}

OPTIMIZERS = ("slp", "ccsa")


def builtin_scripts() -> dict[str, Path]:
    """Each built-in study's script, by name."""
    scripts = sorted((Path(__file__).parents[1] / "builtin").glob("*.py"))
    return {script.stem.replace("_", "-"): script for script in scripts}
