// Put in front of every program. The host defines DOUBLE (0 or 1), GROUP and TILE.
#if DOUBLE
#pragma OPENCL EXTENSION cl_khr_fp64 : enable
typedef double real;
typedef double4 real4;
#else
typedef float real;
typedef float4 real4;
#endif

// target[targets[k]] = source[sources[k]]
kernel void scatter(global real *target, global const long *targets, global const real *source,
                    global const int *sources, int count)
{
    int k = get_global_id(0);
    if (k < count) target[targets[k]] = source[sources[k]];
}

// target[targets[k]] = source[k]
kernel void place(global real *target, global const long *targets, global const real *source,
                  int count)
{
    int k = get_global_id(0);
    if (k < count) target[targets[k]] = source[k];
}
