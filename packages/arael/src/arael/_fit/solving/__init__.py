"""From curves, data and a start to the best minimum that can be found."""
