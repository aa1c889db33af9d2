"""Problems 1 to 19 of Moré, Garbow and Hillstrom, "Testing unconstrained optimization software"
(1981), with the bounds of Gay, "A trust-region approach to linearly constrained optimization"
(1984). Each is one residual in `x1`, `x2`, ... over some columns, or a list of residuals.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Bounded(NamedTuple):
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    minimum: float


class Problem(NamedTuple):
    name: str
    residuals: str  # separated by semicolons
    start: tuple[float, ...]
    minimum: float
    columns: dict[str, ArrayLike] | None = None
    bounded: Bounded | None = None


def _numbers(text: str, unit: float = 1.0) -> ArrayLike:
    return [float(word) * unit for word in text.split()]


def _from_one(count: int, unit: float = 1.0) -> ArrayLike:
    return np.arange(1, count + 1) * unit


PROBLEMS = [
    Problem("Rosenbrock", "10*(x2 - x1^2); 1 - x1", (-1.2, 1), 0),
    Problem(
        "Freudenstein-Roth",
        "x1 - 13 + ((5 - x2)*x2 - 2)*x2; x1 - 29 + ((x2 + 1)*x2 - 14)*x2",
        (0.5, -2),
        0,
    ),
    Problem(
        "Powell badly scaled",
        "1e4*x1*x2 - 1; exp(-x1) + exp(-x2) - 1.0001",
        (0, 1),
        0,
        bounded=Bounded((0, 1), (1, 9), 1.51259e-10),
    ),
    Problem(
        "Brown badly scaled",
        "x1 - 1e6; x2 - 2e-6; x1*x2 - 2",
        (1, 1),
        0,
        bounded=Bounded((0, 3e-5), (1e6, 100), 784),
    ),
    Problem(
        "Beale",
        "1.5 - x1*(1 - x2); 2.25 - x1*(1 - x2^2); 2.625 - x1*(1 - x2^3)",
        (1, 1),
        0,
        bounded=Bounded((0.6, 0.5), (10, 100), 0),
    ),
    Problem(
        "Jennrich-Sampson",
        "2 + 2*i - exp(i*x1) - exp(i*x2)",
        (0.3, 0.4),
        124.362,
        {"i": _from_one(10)},
    ),
    Problem(
        "helical valley",
        "10*(x3 - 10*(atan(x2/x1)/(2*pi) + where(x1 > 0, 0, 0.5))); 10*(sqrt(x1^2 + x2^2) - 1); x3",
        (-1, 0, 0),
        0,
        bounded=Bounded((-100, -1, -1), (0.8, 1, 1), 0.99042212),
    ),
    Problem(
        "Bard",
        "y - x1 - u/((16 - u)*x2 + min(u, 16 - u)*x3)",
        (1, 1, 1),
        8.21487e-3,
        {
            "u": _from_one(15),
            "y": _numbers("14 18 22 25 29 32 35 39 37 58 73 96 134 210 439", 0.01),
        },
    ),
    Problem(
        "Gaussian",
        "x1*exp(-x2*((8 - i)/2 - x3)^2/2) - y",
        (0.4, 1, 0),
        1.12793e-8,
        {
            "i": _from_one(15),
            "y": _numbers("9 44 175 540 1295 2420 3521 3989 3521 2420 1295 540 175 44 9", 1e-4),
        },
        Bounded((0.398, 1, -0.5), (4.2, 2, 0.1), 1.12793e-8),
    ),
    Problem(
        "Meyer",
        "x1*exp(x2/(45 + 5*i + x3)) - y",
        (0.02, 4000, 250),
        87.9458,
        {
            "i": _from_one(16),
            "y": _numbers(
                "34780 28610 23650 19630 16370 13720 11540 9744 "
                "8261 7030 6005 5147 4427 3820 3307 2872"
            ),
        },
    ),
    Problem(
        "Gulf",
        "exp(-abs(25 + (-50*log(t))^(2/3) - x2)^x3/x1) - t",
        (5, 2.5, 0.15),
        0,
        {"t": _from_one(99, 0.01)},
    ),
    Problem(
        "Box",
        "exp(-t*x1) - exp(-t*x2) - x3*(exp(-t) - exp(-10*t))",
        (0, 10, 20),
        0,
        {"t": _from_one(3, 0.1)},
        Bounded((0, 5, 0), (2, 9.5, 20), 3.0998153e-6),
    ),
    Problem(
        "Powell singular",
        "x1 + 10*x2; sqrt(5)*(x3 - x4); (x2 - 2*x3)^2; sqrt(10)*(x1 - x4)^2",
        (3, -1, 0, 1),
        0,
    ),
    Problem(
        "Wood",
        "10*(x2 - x1^2); 1 - x1; sqrt(90)*(x4 - x3^2); 1 - x3; "
        "sqrt(10)*(x2 + x4 - 2); (x2 - x4)/sqrt(10)",
        (-3, -1, -3, -1),
        0,
        bounded=Bounded((-100, -100, -100, -100), (0, 10, 100, 100), 1.5567008),
    ),
    Problem(
        "Kowalik-Osborne",
        "y - x1*(u^2 + u*x2)/(u^2 + u*x3 + x4)",
        (0.25, 0.39, 0.415, 0.39),
        3.07505e-4,
        {
            "u": _numbers("4 2 1 0.5 0.25 0.167 0.125 0.1 0.0833 0.0714 0.0625"),
            "y": _numbers("1957 1947 1735 1600 844 627 456 342 323 235 246", 1e-4),
        },
    ),
    Problem(
        "Brown-Dennis",
        "(x1 + t*x2 - exp(t))^2 + (x3 + x4*sin(t) - cos(t))^2",
        (25, 5, -5, -1),
        85822.2,
        {"t": _from_one(20, 0.2)},
        Bounded((-10, 0, -100, -20), (100, 15, 0, 0.2), 88860.479),
    ),
    Problem(
        "Osborne 1",
        "y - x1 - x2*exp(-(i - 10)*x4) - x3*exp(-(i - 10)*x5)",
        (0.5, 1.5, -1, 0.01, 0.02),
        5.46489e-5,
        {
            "i": _from_one(33, 10),
            "y": _numbers(
                "844 908 932 936 925 908 881 850 818 784 751 718 685 658 628 603 580 "
                "558 538 522 506 490 478 467 457 448 438 431 424 420 414 411 406",
                1e-3,
            ),
        },
    ),
    Problem(
        "Biggs EXP6",
        "x3*exp(-t*x1) - x4*exp(-t*x2) + x6*exp(-t*x5) - exp(-t) + 5*exp(-10*t) - 3*exp(-4*t)",
        (1, 2, 1, 1, 1, 1),
        0,
        {"t": _from_one(13, 0.1)},
        Bounded((0, 0, 0, 1, 0, 0), (2, 8, 1, 7, 5, 5), 5.3209865e-4),
    ),
    Problem(
        "Osborne 2",
        "y - x1*exp(-t*x5) - x2*exp(-(t - x9)^2*x6) - x3*exp(-(t - x10)^2*x7)"
        " - x4*exp(-(t - x11)^2*x8)",
        (1.3, 0.65, 0.65, 0.7, 0.6, 3, 5, 7, 2, 4.5, 5.5),
        4.01377e-2,
        {
            "t": np.arange(65) / 10,
            "y": _numbers(
                "1366 1191 1112 1013 991 885 831 847 786 725 746 679 608 655 616 606 602 626 651 "
                "724 649 649 694 644 624 661 612 558 533 495 500 423 395 375 372 391 396 405 428 "
                "429 523 562 607 653 672 708 633 668 645 632 591 559 597 625 739 710 729 720 636 "
                "581 428 292 162 98 54",
                1e-3,
            ),
        },
    ),
]
