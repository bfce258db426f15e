"""What a component and a whole mixture can both do as distributions."""
