"""Names that can serve as an index."""

from collections.abc import Iterable


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with " #2", " #3", … after those that were taken already."""
    wanted = list(names)
    taken, counts, result = set(wanted), dict.fromkeys(wanted, 0), []
    for name in wanted:
        counts[name] += 1
        if counts[name] == 1:
            result.append(name)
            continue
        while (numbered := f"{name} #{counts[name]}") in taken:
            counts[name] += 1
        result.append(numbered)
    return result
