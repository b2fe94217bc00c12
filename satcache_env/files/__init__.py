"""Our own files on disk: replacing them safely, and scratch folders."""
