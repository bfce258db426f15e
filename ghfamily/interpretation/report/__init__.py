"""One HTML file that tells a reader what a model found. Each section has its own module."""
