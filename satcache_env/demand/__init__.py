"""Who asks for what: synthetic laws and trace files."""
