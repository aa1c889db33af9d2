"""Your own functions in a constraint: one symbolic, and one that is ordinary numeric code."""

import math

import arael as ar


@ar.function
def sigmoid(t):
    """Symbolic: it is differentiated, and compiled into the kernel."""
    return 1 / (1 + ar.exp(-t))


@ar.function(opaque=True, derivs=lambda t: 2 / math.sqrt(math.pi) * ar.exp(-t * t))
def erf(t):
    """Opaque: it is called with floats, and only its derivative is symbolic."""
    return math.erf(t)


@ar.model
class Inverses(ar.Root):
    x: ar.Param[float] = 0.0
    y: ar.Param[float] = 0.0

    @ar.constraint
    def targets(self):
        return [sigmoid(self.x) - 0.8, erf(self.y) - 0.5]


inverses = Inverses()
print(inverses.check_gradients())  # worth doing whenever a derivative is written by hand
print(inverses.solve())
print(f"sigmoid({inverses.x:.6f}) = 0.8")
print(f"erf({inverses.y:.6f}) = 0.5")
