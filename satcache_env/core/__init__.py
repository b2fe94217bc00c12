"""What every scenario shares: settings, the candidate contract, caches and stepping."""
