"""The replay in the browser: one seed's course under one or two policies."""
