# Run with: satcache benchmark soc_video --policies lru,examples/my_policy.py:Popular
from satcache_agents import Array, Policy, View


class Popular(Policy):
    """Keeps what is popular below the satellite, and prefers what no satellite near it holds."""

    def act(self, view: View) -> Array:
        hops = view.feature("hops_ahead").clip(max=view.feature("hops_behind"))
        return 0.9 * view.feature("zone_here") + 0.1 * hops
