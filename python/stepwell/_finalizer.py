"""A finalizer for the extension module, whose own classes cannot have one."""

from collections.abc import Callable


class Finalizer:
    """Calls a function when it becomes garbage, before the collector takes any object of its cycle apart."""

    __slots__ = ("_function",)

    def __init__(self, function: Callable[[], None]) -> None:
        self._function = function

    def __del__(self) -> None:
        self._function()
