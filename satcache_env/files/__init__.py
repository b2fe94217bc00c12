"""Reading users' files: compression and encodings, settings, tables, and the limits on all of them."""
