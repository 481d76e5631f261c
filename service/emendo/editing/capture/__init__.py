"""Edit one record or household during its interview."""
