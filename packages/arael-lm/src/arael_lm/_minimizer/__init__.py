"""The one iteration that every strategy runs in, and the rules that end it."""
