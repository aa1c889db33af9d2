"""The back ends of this package's own C library, whose sources are in `csrc`."""
