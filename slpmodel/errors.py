"""The errors that slpmodel raises."""


class InputError(ValueError):
    """A problem, an option or a file that cannot be used. The message names the cause."""


class LPError(RuntimeError):
    """The LP solver gave no usable answer to a subproblem that has one."""
