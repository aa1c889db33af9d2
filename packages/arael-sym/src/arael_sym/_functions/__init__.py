"""Mathematical functions of expressions, and their derivatives."""
