"""Files and pictures made from a sketch."""
