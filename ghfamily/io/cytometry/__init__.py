"""What is particular to a cytometer's events: channels, spillover, transforms and panels."""
