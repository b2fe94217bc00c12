"""A policy that passes one round of messages over the agents' graph.

satcache benchmark soc_video --policies lru,examples/message_passing.py:Gossip
"""

import numpy as np

from satcache_agents import Array, Policy, View


class Gossip(Policy):
    """Each satellite tells its neighbours what it holds. They then value those items less, if their number is higher.

    Were both ends of a link to give way, both would drop the same item in the same step.
    """

    knows = "neighbours"

    def act(self, view: View) -> Array:
        items = view.infos["item_ids"]
        cached = view.feature("cached") > 0
        copies = np.zeros(items.shape)
        for sender, receiver in view.edge_index.T:
            if sender < receiver:
                copies[receiver] += np.isin(items[receiver], items[sender, cached[sender]])
        return view.feature("zone_here") * 0.7**copies
