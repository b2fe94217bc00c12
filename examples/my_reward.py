# satcache train soc_video --agent mappo --plugin examples/my_reward.py --set reward=fair
from satcache_env import Array, World, register_reward


def fair(world: World, rewards: Array) -> Array:
    """The team's reward, less the spread of what the agents' own users earned."""
    return rewards - world.infos["reward_shares"].sum(axis=1).std()


register_reward("fair", fair)
