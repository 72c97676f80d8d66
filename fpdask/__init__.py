"""Find the material model of a tested material by Material Fingerprinting.

The names in ``__all__`` are the public interface; every submodule is private.
"""

import ast as _ast
from importlib import import_module as _import_module
from pkgutil import get_data as _get_data

from fpdask.version import __version__ as __version__


def _modules_by_name() -> dict[str, str]:
    """The public names are listed once, in the stub that type checkers and editors read."""
    statements = _ast.parse(_get_data(__name__, "__init__.pyi") or b"").body
    imports = [each for each in statements if isinstance(each, _ast.ImportFrom)]
    return {alias.name: f".{each.module}" for each in imports for alias in each.names}


_MODULES = _modules_by_name()
__all__ = sorted(set(_MODULES) - {"__version__"})

# The first import of a subpackage binds its name here. With that done and undone now, the
# subpackage `export` can never hide the function of that name.
_import_module(".export", __name__)
globals().pop("export", None)


# Each name is imported on first use, so that a look-up never pays for the solver. This has to stay
# a plain module: cloudpickle sends only those to a worker by name, with a script's functions.
def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(_import_module(_MODULES[name], __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
