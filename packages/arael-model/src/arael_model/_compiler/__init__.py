"""From a constraint body to machine code: trace, differentiate, emit, cache, load."""
