"""A model seen as a least-squares problem: unknowns, terms and block-sparse assembly."""
