"""Numbering a model: where its unknowns stand, and which items each constraint reads."""
