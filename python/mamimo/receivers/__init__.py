"""One folder for each receiver, and beside them what they share. table.py lists them."""
