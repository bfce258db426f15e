"""From files in their own units to a model, and from a model to the clusters of their rows."""
