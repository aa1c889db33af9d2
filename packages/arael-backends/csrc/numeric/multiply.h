#pragma once

#include "numeric/simd.h"

/* y = A x for the symmetric block matrix A. */
EXPORT void KERNEL(multiply)(const Pattern *pattern, const real *values, const real *x, real *y);
