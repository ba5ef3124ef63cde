"""The errors that slpmodel raises."""

from typing import Any


class InputError(ValueError):
    """A problem, an option or a file that cannot be used. The message names the cause."""


class NotFiniteError(InputError):
    """A function or a derivative is not finite at the start, which is `x`."""

    def __init__(self, where: str, x: Any) -> None:
        super().__init__(where, x)
        self.x = x

    def __str__(self) -> str:
        return f"{self.args[0]} is not finite at the start; choose another x0"


class LPError(RuntimeError):
    """The LP solver gave no usable answer to a subproblem that has one."""
