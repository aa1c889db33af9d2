"""Constraints and dimensions: their operands, their sides and their equations."""
