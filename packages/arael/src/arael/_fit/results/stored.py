"""Results as version 0.1 pickled them."""

from __future__ import annotations

import math
from typing import Any

from arael._fit.solving.information import DenseInformation
from arael._fit.solving.parameters import Parameters


class Local:
    """Receives the linearisation that such a result holds."""


def upgraded(old: dict[str, Any]) -> dict[str, Any]:
    """The state of today's `FitResult`. Of the bounds, only those that were reached are known."""
    local = old["_local"]
    x = [old["_values"][k] for k in old["_free"]]
    pressed = [j for j in range(len(x)) if local.moving is not None and j not in local.moving]
    information = DenseInformation(x, local.cost, local.norms, local.precision, pressed)
    information.triangle = local._factor
    bounds = [-math.inf] * len(x), [math.inf] * len(x)
    for j in pressed:
        bounds[int(local.pull[j] > 0)][j] = x[j]
    parameters = Parameters(old["names"], old["_values"], old["_free"], bounds, set(old["_free"]))
    state = {name: old[name] for name in old.keys() - {"_local", "_free", "_inverse"}}
    return state | {"_information": information, "_parameters": parameters, "time_scale": None}
