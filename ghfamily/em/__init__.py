"""The one EM algorithm, for every family, structure and source of rows."""
