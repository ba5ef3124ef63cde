"""What a study's responses add to the memory of its run."""

from fem.memory import Extras
from fem.responses import Compliance, Mass, MutualEnergy, Stress, Volume
from studies.definition.study import Study


def extras_of(study: Study) -> Extras:
    cases = len({load.case for load in study.loads})
    leaves = [leaf for response in study.responses for leaf in response.leaves]
    stresses = sum(1 if leaf.case else cases for leaf in leaves if isinstance(leaf, Stress))
    modes = [leaf.modes for leaf in leaves if isinstance(getattr(leaf, "modes", None), int)]  # type: ignore[attr-defined]
    without = Compliance | Mass | MutualEnergy | Stress | Volume
    others = sum(not isinstance(leaf, without) for leaf in leaves) - len(modes)
    designs = len(study.filter_entry.designs)
    rows = designs * len(study.responses) + (study.volume is not None)
    return Extras(stresses + others, stresses, max(modes, default=0), max(rows - 2, 0), designs)
