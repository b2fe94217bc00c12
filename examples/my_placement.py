"""A placement scheme of your own: each satellite holds its share of what is popular along its ground track.

satcache benchmark leo_cdn --policies lru,static,examples/my_placement.py:AlongTheTrack
"""

from typing import ClassVar

import numpy as np

from satcache_agents import Array, Placement, View

IN_75_MINUTES = 3  # among the horizons of a forecast
COLOURS = 5


class AlongTheTrack(Placement):
    """An item counts for less at a satellite of another colour, so that neighbours hold different items."""

    broadcasts = ("loads",)  # for routing; the counts stay on the ground
    pace = 8  # so that the first filling does not swamp the gateways
    constants: ClassVar = {
        "other_colours": (-1.5, 0.5),  # the log of that discount
        "loyalty": (1.0, 0.4),  # the log of a bonus for what is cached, which saves writes
    }

    def place(self, view: View) -> Array | None:
        if view.step % self.contract.settings.slots_in(600):  # every ten minutes
            return None
        known = view.central.known_items()
        if not len(known.ids):  # the first counts have yet to come
            return None
        popular = np.argsort(-known.shares.max(axis=1))[: 10 * self.contract.settings.capacity_items]
        ids = known.ids[popular]
        rates = view.central.forecasts()[:, IN_75_MINUTES] @ known.shares[popular].T  # [satellite, item]
        other_colour = np.arange(len(rates))[:, None] % COLOURS != ids % COLOURS
        bonus = self.k["other_colours"] * other_colour + self.k["loyalty"] * view.central.held(ids).T
        worth = rates * np.exp(bonus) / known.sizes[popular]
        return ids[np.argsort(-worth, axis=1)]
