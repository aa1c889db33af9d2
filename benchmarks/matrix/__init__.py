"""Every back end on every kind of problem, in both precisions."""
