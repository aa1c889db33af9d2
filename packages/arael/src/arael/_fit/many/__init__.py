"""Many curves, each fitted on its own, all at once."""
