"""Hard constraints: equalities and inequalities, met by an augmented Lagrangian."""
