"""What every text format shares: decoding, numbers and atomic output."""
