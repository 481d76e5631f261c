"""What editing did to a file, counted batch by batch in bounded memory."""
