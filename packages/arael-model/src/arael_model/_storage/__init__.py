"""Where items live: one record array per table, with stable keys."""
