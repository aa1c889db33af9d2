"""Special functions. Each is written in elementary ones, so it compiles like any formula."""

from arael_sym._functions.special.factorial import gamma, lgamma
from arael_sym._functions.special.faddeeva import erf, erfc, erfcx, voigt
from arael_sym._functions.special.lambert import lambertw
from arael_sym._functions.special.oscillating import j0, j1, sinc

__all__ = ["erf", "erfc", "erfcx", "gamma", "j0", "j1", "lambertw", "lgamma", "sinc", "voigt"]
