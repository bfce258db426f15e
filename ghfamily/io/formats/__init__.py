"""From bytes to cells and back, with no guess about what the cells mean."""
