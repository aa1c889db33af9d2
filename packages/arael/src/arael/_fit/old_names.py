"""The modules that pickles of version 0.1 name. Each now answers with today's objects."""

import sys
from types import ModuleType

from arael._fit.curves import curve, equation, function, signature
from arael._fit.results import result
from arael._fit.solving import local, problem

_MODULES = {
    "curve": {"SymbolicCurve": curve.SymbolicCurve},
    "equation": {"erf": equation.erf, "erfc": equation.erfc},
    "function": {"_NumericCurve": function._NumericCurve},
    "local": {"Local": local.Local},
    "problem": {"DataSet": problem.DataSet},
    "result": {"FitResult": result.FitResult},
    "signature": {"Call": signature.Call},
}


def install() -> None:
    for name, contents in _MODULES.items():
        module = sys.modules[f"arael._fit.{name}"] = ModuleType(f"arael._fit.{name}")
        vars(module).update(contents)
