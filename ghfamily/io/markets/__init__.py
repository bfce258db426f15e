"""Tables of prices: their dates, their columns and their trading days."""
