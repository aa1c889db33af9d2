"""The edits that a sketch offers."""
