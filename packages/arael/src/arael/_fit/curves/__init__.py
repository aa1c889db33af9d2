"""From an equation or a function to a curve, which gives residuals and their derivatives."""
