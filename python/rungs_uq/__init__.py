"""Error bars for models with uncertain inputs, by multilevel Monte Carlo.

    import rungs_uq as rungs

    result = rungs.Study.load("site.toml").run()
    result.outputs["drawdown"].value, result.outputs["drawdown"].error

`Study` has a method for each `rungs` command, and `estimate` takes a vectorised function of your own.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._errors import Error, FailedSample, InputError, RunError
    from ._estimate import estimate
    from ._fields import Fields
    from ._native import VERSION as __version__
    from ._record import Record
    from ._results import Check, Fit, Plan, Result, Run, Samples, Sensitivity, Solve
    from ._study import Study

__all__ = [
    "Check",
    "Error",
    "FailedSample",
    "Fields",
    "Fit",
    "InputError",
    "Plan",
    "Record",
    "Result",
    "Run",
    "RunError",
    "Samples",
    "Sensitivity",
    "Solve",
    "Study",
    "__version__",
    "estimate",
]

if not TYPE_CHECKING:
    # Names are imported on first use, so that the command starts without NumPy.
    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("._native", __name__).VERSION
        if name in ("eclipse", "modflow"):
            return import_module(f".{name}", __name__)
        if name in __all__:
            for module in ("._errors", "._record", "._fields", "._results", "._study", "._estimate"):
                if found := getattr(import_module(module, __name__), name, None):
                    globals()[name] = found
                    return found
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted(__all__)
