"""From cells to a table: its header, its numbers and dates, and what each column holds."""
