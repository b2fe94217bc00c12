"""What a user can change in any scenario without copying it: its reward, its features, its demand and its interface."""
