"""SciPy's special functions, for the modules that every run loads.

Importing `scipy.special` takes a third of the time of a whole command, for the sake of other array libraries. Its
compiled module of plain ufuncs loads alone in a millisecond. Any function that is not there, in this version of SciPy,
imports the package when it is first called.
"""

import os
import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from types import ModuleType

import scipy

from extcli.numerics.arrays import Array

_COMPILED = "scipy.special._special_ufuncs"


def _compiled_module() -> ModuleType | None:
    if _COMPILED in sys.modules:
        return sys.modules[_COMPILED]
    spec = PathFinder.find_spec(_COMPILED, [os.path.join(folder, "special") for folder in scipy.__path__])
    if spec is None or spec.loader is None:
        return None
    try:
        spec.loader.exec_module(module := module_from_spec(spec))
    except ImportError:
        return None
    # It has entered itself there, and the package should find things as it expects.
    sys.modules.pop(_COMPILED, None)
    return module


_MODULE = _compiled_module()


def _function(name: str) -> Callable[..., Array]:
    def from_the_package(*arguments: object, **options: object) -> Array:
        values: Array = getattr(import_module("scipy.special"), name)(*arguments, **options)
        return values

    return getattr(_MODULE, name, from_the_package)


erfcx = _function("erfcx")
erfinv = _function("erfinv")
expit = _function("expit")
exprel = _function("exprel")
gammaincinv = _function("gammaincinv")
gammaln = _function("gammaln")
log1p = _function("log1p")
ndtr = _function("ndtr")
ndtri = _function("ndtri")
pdtr = _function("pdtr")
xlogy = _function("xlogy")
