"""The ways of choosing a step."""
