"""The modules that pickles of version 0.1 name. Each now answers with today's objects."""

import sys
from types import ModuleType

import arael_sym as sym
from arael._fit.curves import curve, data_set, function, signature
from arael._fit.results import result, stored

_MODULES: dict[str, dict[str, object]] = {
    "curve": {"SymbolicCurve": curve.SymbolicCurve},
    "equation": {"erf": sym.erf, "erfc": sym.erfc},
    "function": {"_NumericCurve": function.NumericCurve},
    "local": {"Local": stored.Local},
    "problem": {"DataSet": data_set.DataSet},
    "result": {"FitResult": result.FitResult},
    "signature": {"Call": signature.Call},
}


def install() -> None:
    for name, contents in _MODULES.items():
        module = sys.modules[f"arael._fit.{name}"] = ModuleType(f"arael._fit.{name}")
        vars(module).update(contents)
