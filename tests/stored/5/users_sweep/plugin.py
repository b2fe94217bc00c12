import numpy as np

import satcache_agents
import satcache_env

satcache_agents.register_policy("level", lambda contract: lambda observation, info: np.ones(contract.candidates))
satcache_env.register_reward("doubled", lambda world, rewards: 2 * rewards)
