"""Objects on which a misspelt setting is an error, and not a new attribute that changes no light."""

from functools import wraps
from typing import TYPE_CHECKING, Any

from bd_drivers.errors import suggest


class Sealed:
    """Once it is built, only its properties can be assigned to. A user's subclass may keep what it likes."""

    _sealed = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        build = cls.__init__

        @wraps(build)
        def build_and_seal(self: Sealed, *arguments: Any, **keywords: Any) -> None:
            build(self, *arguments, **keywords)
            self._sealed = type(self) is cls

        if cls.__module__.startswith(f"{__package__}."):
            cls.__init__ = build_and_seal  # type: ignore[method-assign, assignment]

    if not TYPE_CHECKING:  # or a type checker would take any name

        def __setattr__(self, name: str, value: object) -> None:
            if self._sealed and not name.startswith("_") and not hasattr(type(self), name):
                settings = [key for key in dir(type(self)) if getattr(getattr(type(self), key), "fset", None)]
                hint = f"Assign to {name}[:] instead" if hasattr(vars(self).get(name), "__setitem__") else None
                raise AttributeError(
                    f'{type(self).__name__} has no setting "{name}". {hint or suggest(name, settings)}'
                )
            super().__setattr__(name, value)
