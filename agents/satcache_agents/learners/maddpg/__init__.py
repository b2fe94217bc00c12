"""MADDPG. Each kind of task has a `Critic` of its own for the loop in `actor_critic`."""
