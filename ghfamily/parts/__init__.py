"""What a model may have beside its mixing proportions and its normal variance-mean components."""
