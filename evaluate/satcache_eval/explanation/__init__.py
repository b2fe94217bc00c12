"""Why one policy has less delay than another: an exact account of their paired difference."""
