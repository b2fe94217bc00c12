"""UAVs with caches and batteries over moving crowds, behind one satellite beam."""
