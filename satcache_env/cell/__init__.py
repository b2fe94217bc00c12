"""What the ground scenarios share: a round cell, the devices in it, and radio."""
