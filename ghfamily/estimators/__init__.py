"""The scikit-learn estimators, and the checks on what users hand them."""
