"""The critics for tasks in which a cache can be rewritten freely in every slot. They sum over items."""

from abc import abstractmethod
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from satcache_agents.learners.actor_critic import ActorCritic, CriticMethod
from satcache_agents.learners.base import below, prefixed
from satcache_agents.learners.maddpg.actors import ScoreActor, ShareActor, SoftChoice
from satcache_agents.learners.maddpg.config import MaddpgConfig
from satcache_agents.learners.maddpg.item_critic import ItemCritic
from satcache_agents.learners.maddpg.share_critic import ShareCritic
from satcache_agents.learners.replay import Transition
from satcache_env import Contract
from satcache_env.core.arrays import Array
from satcache_env.core.item_world import ItemWorld


class Averages(nn.Module):
    """Running means, kept as buffers so that they are saved with the networks."""

    price: Tensor  # [agent]: the value of a unit of space
    earned: Tensor  # rewards, and
    staked: Tensor  # stakes, whose ratio brings any reward to the critic's scale
    updates: Tensor

    def __init__(self, agents: int) -> None:
        super().__init__()
        for name, shape in (("price", (agents,)), ("earned", ()), ("staked", ()), ("updates", ())):
            self.register_buffer(name, torch.zeros(shape))


class FreeWrites(CriticMethod):
    network: ItemCritic | ShareCritic
    averages: Averages

    def __init__(self, learner: ActorCritic, world: ItemWorld) -> None:
        super().__init__(learner, world)
        self.shared_reward = world.shared_reward
        self.averages = Averages(len(world.contract.agents))

    @abstractmethod
    def scaled(self, earned: Tensor) -> Tensor:
        """Rewards on the scale that suits the network."""

    @abstractmethod
    def gains(self, each: Tensor, plan: SoftChoice, agent: Tensor, place: Tensor) -> Tensor:
        """What the agent gains by keeping each of these candidates, from the network's `gain`."""

    @abstractmethod
    def moving(self, chance: Tensor) -> Tensor:
        """How strongly the gradient depends on each candidate."""

    def begin(self, world: ItemWorld, rng: np.random.Generator) -> None:
        """A transition's rows are all the candidates' items, in random order."""
        ids = world.infos["item_ids"]
        self.items = rng.permutation(np.unique(ids[ids >= 0]))

    def collect(self, world: ItemWorld, actions: Array, rng: np.random.Generator) -> Array:
        items = self.items
        before = _snapshot(world, self.items)
        rewards = world.step(actions)
        if before["stakes"].any():  # else nothing has been asked for yet
            after = _snapshot(world, items[: self.config.critic_items])
            agent, place = np.nonzero(after["rows"] >= 0)
            earned = np.zeros(after["held"].shape, np.float32)
            earned[after["rows"][agent, place], agent] = world.infos["reward_shares"][agent, place]
            self.learner.replay.add(prefixed("before", before) | prefixed("after", after) | {"earned": earned})
            staked = before["stakes"][: len(earned)].sum()
            weight = max(1 / (self.averages.updates.item() + 1), 0.001)
            self.averages.earned += weight * (float(earned.sum()) - self.averages.earned)
            self.averages.staked += weight * (float(staked) - self.averages.staked)
        return rewards

    def loss(self, transition: Transition, rng: np.random.Generator) -> Tensor:
        config = self.config
        averages = self.averages
        earned = self.scaled(self.learner.tensor(transition["earned"]))
        before = self._load("before", transition)
        after = self._load("after", transition)
        features = before["features"][: len(earned)]
        stakes = before["stakes"][: len(earned)]
        with torch.no_grad():
            target = earned
            if config.discount:
                held = self._holdings(after, self._plan(self.learner.target_actor, after), rng)
                later = self.learner.target_critic(after["features"], after["stakes"], held, after["relations"])
                # Space that an item takes next slot is denied to others. Over all items the rent is a constant.
                rent = averages.price * after["item_sizes"][:, None] * held
                target = (1 - config.discount) * earned + config.discount * (later - rent)
        error = self.network(features, stakes, after["held"].float(), before["relations"]) - target
        typical = stakes.mean().clamp(min=1e-30)  # counts are Poisson, so an error's variance grows with the stake
        return (error.square() / (stakes + 0.1 * typical)).mean() / typical

    def actor_loss(self, transition: Transition, rng: np.random.Generator) -> Tensor:
        """Minus the critic's value of the caches that the actor would keep, while the others follow it too."""
        state = self._load("before", transition)
        plan = self._plan(self.learner.actor, state)
        chance = plan.chance
        sizes = plan.sizes.detach()
        with torch.no_grad():
            held = self._holdings(state, plan, rng)
            slope = chance * (1 - chance)
            agent, place = (self.moving(chance) > 1e-4).nonzero(as_tuple=True)  # the others pass no gradient
            rows = state["rows"][agent, place]
            each = self.network.gain(state["features"], state["stakes"], held, state["relations"], rows, agent)
        gain = torch.zeros_like(chance).index_put((agent, place), self.gains(each, plan, agent, place))
        with torch.no_grad():
            price = (slope * gain).sum(1) / (slope * sizes).sum(1).clamp(min=1e-3)
            self.averages.price.lerp_(price.clamp(min=0), 0.01)
            scale = state["stakes"].mean().clamp(min=1e-30) * len(state["stakes"])
        undecided = chance.clamp(1e-6, 1 - 1e-6)
        entropy = -(undecided * undecided.log() + (1 - undecided) * (1 - undecided).log())
        bonus = self.config.entropy * self.averages.price[:, None] * sizes * entropy
        rent = price[:, None] * chance.detach() * (plan.sizes - sizes)  # a larger share pushes other items out
        return -(chance * gain + bonus - rent).sum() / scale

    def _load(self, which: str, transition: Transition) -> dict[str, Tensor]:
        return {key: self.learner.tensor(value) for key, value in below(which, transition).items()}

    def _plan(self, actor: Any, state: dict[str, Tensor]) -> SoftChoice:
        return actor.plan(state["candidates"], state["sizes"], state["room"], self.learner.fade)

    def _holdings(self, state: dict[str, Tensor], plan: SoftChoice, rng: np.random.Generator) -> Tensor:
        """What each agent holds of each item [row, agent] after a draw from the plan. Items outside a window stay."""
        agent, place = (state["rows"] >= 0).nonzero(as_tuple=True)
        uniform = torch.ones_like(plan.chance).index_put((agent, place), self.learner.tensor(rng.random(len(agent))))
        return (
            state["held"]
            .float()
            .index_put((state["rows"][agent, place].long(), agent), plan.draw(uniform)[agent, place])
        )


class WholeItems(FreeWrites):
    def __init__(self, learner: ActorCritic, world: ItemWorld) -> None:
        super().__init__(learner, world)
        features, _ = world.describe(np.zeros(1, np.int32))
        self.network = ItemCritic(features.shape[2], world.relations().shape[2], self.config.critic_hidden)

    @staticmethod
    def new_actor(contract: Contract, config: MaddpgConfig) -> ScoreActor:
        return ScoreActor(len(contract.feature_names), config.hidden)

    def scaled(self, earned: Tensor) -> Tensor:
        return earned * (0.5 * self.averages.staked / self.averages.earned.clamp(min=1e-30))

    def gains(self, each: Tensor, plan: SoftChoice, agent: Tensor, place: Tensor) -> Tensor:
        """`each` is by the agent whose users gain."""
        return each.sum(1) if self.shared_reward else each.gather(1, agent[:, None])[:, 0]

    def moving(self, chance: Tensor) -> Tensor:
        return chance * (1 - chance)


class DividedItems(FreeWrites):
    def __init__(self, learner: ActorCritic, world: ItemWorld) -> None:
        super().__init__(learner, world)
        self.network = ShareCritic()

    @staticmethod
    def new_actor(contract: Contract, config: MaddpgConfig) -> ShareActor:
        return ShareActor(contract, config.hidden)

    def scaled(self, earned: Tensor) -> Tensor:
        return earned  # the network is a table, whose rarely seen entries would keep an old scale

    def gains(self, each: Tensor, plan: SoftChoice, agent: Tensor, place: Tensor) -> Tensor:
        """`each` is by share."""
        assert plan.shares is not None
        return (each * plan.shares[agent, place]).sum(1)

    def moving(self, chance: Tensor) -> Tensor:
        return chance


def _snapshot(world: ItemWorld, items: Array) -> Transition:
    """The agents' windows, and the central view of `items`. `rows` finds a candidate among them, or is −1."""
    ids = world.infos["item_ids"]
    row_of = np.full(world.contract.items + 1, -1, np.int32)  # the last entry is padding's
    row_of[items] = np.arange(len(items))
    features, stakes = world.describe(items)
    return {
        "candidates": world.observations[ids >= 0].astype(np.float16),
        "sizes": world.infos["item_sizes"].astype(np.float32),
        "room": world.infos["room"].astype(np.float32),
        "rows": row_of[ids],
        "features": features.astype(np.float16),
        "stakes": stakes,
        "held": world.held(items),
        "item_sizes": world.sizes(items),
        "relations": world.relations(),
    }
