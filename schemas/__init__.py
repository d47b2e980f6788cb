"""What data is: the files that users write, and each table declared once."""
