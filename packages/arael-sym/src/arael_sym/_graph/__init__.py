"""The expression graph: nodes, folding, walking and evaluating."""
