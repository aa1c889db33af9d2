"""The linear algebra of one iteration."""
