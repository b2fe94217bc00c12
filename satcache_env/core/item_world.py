"""The central view of items, through which one learner trains in every scenario that stores them."""

from abc import abstractmethod

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.world import World


class ItemWorld(World):
    """Its infos are `item_ids`, `item_sizes`, `valid` and `reward_shares`, each [agent, C], and `room` [agent]."""

    offers: tuple[str, ...] = ("items",)
    shared_reward: bool = True  # whether every agent gets the sum of all the shares, or only of its own
    central_reads: tuple[str, ...] = ("held", "describe", "relations")

    @abstractmethod
    def held(self, items: Array) -> Array:
        """[item, agent]: whether each agent holds each of these items, or where items divide, what share of it."""

    @abstractmethod
    def sizes(self, items: Array) -> Array:
        """In the units of `room`."""

    @abstractmethod
    def describe(self, items: Array) -> tuple[Array, Array]:
        """What a central critic sees of these items, from past requests alone.

        Returns features [item, agent, F] in [0, 1], and stakes [item, agent]: roughly the reward that an agent's
        users would earn in a slot if the item cost nothing to fetch.
        """

    @abstractmethod
    def relations(self) -> Array:
        """How each agent's users stand to each cache: [agent, holder, R] float32 in [0, 1]; all 0 if out of reach."""

    def marginal_rewards_of(self, agents: Array, items: Array) -> Array:
        """`marginal_rewards`, for matching pairs of an agent and an item."""
        distinct, row = np.unique(items, return_inverse=True)
        return self.marginal_rewards(distinct)[row, agents]

    @abstractmethod
    def marginal_rewards(self, items: Array) -> Array:
        """What the team earned in the last slot by an agent holding an item, or would have, given all the others.

        [item, agent]; where items divide, [item, agent, blocks held - 1]. `items` has no repeats.
        """
