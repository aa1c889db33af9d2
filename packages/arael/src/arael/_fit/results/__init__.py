"""What a fit found, as numbers, text and pictures."""
