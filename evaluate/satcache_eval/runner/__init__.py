"""Playing scored episodes, for benchmarks, sweeps, suites, tuning and the papers alike."""
