"""One function for each RPC, free of any transport."""
