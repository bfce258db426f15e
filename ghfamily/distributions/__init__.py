"""What a fitted model can tell: densities, moments, tails, outliers and risk."""
