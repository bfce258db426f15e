"""From arguments and rows to a fitted record, with nothing of scikit-learn's estimators."""
