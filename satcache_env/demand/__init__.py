"""Who asks for what: synthetic laws, and the settings that replay a trace."""
