"""Edit a whole table, batch by batch."""
