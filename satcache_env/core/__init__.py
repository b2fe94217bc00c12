"""The contract that every scenario keeps: worlds, settings, seeds, candidates, and the PettingZoo form."""
