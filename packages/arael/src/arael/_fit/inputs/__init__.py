"""From what the caller holds to named columns of numbers."""
