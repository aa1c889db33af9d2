"""Models that change as data arrives."""
