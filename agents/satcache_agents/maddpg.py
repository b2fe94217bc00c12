"""MADDPG (Lowe et al., "Multi-Agent Actor-Critic for Mixed Cooperative-Competitive Environments") over candidates.

One actor scores each candidate from its own features, for every agent. The central critic is a sum over items, so
each item's share of the reward is a training example. docs/training.md gives the method and the reasons.
"""

from typing import ClassVar

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from satcache_agents.actors import Plan, ScoreActor, ShareActor
from satcache_agents.item_critic import ItemCritic
from satcache_agents.learner import Learner, LearnerConfig, below, prefixed
from satcache_agents.networks import follow, target_of
from satcache_agents.replay import Replay, Transition
from satcache_agents.share_critic import ShareCritic
from satcache_env import Contract
from satcache_env.core.arrays import Array
from satcache_env.core.item_world import ItemWorld

Actor = ScoreActor | ShareActor


class MaddpgConfig(LearnerConfig):
    hidden: int = Field(64, ge=1, le=4096, description="Width of the actor's two layers")
    critic_hidden: int = Field(32, ge=1, le=4096, description="Width of the critic's layers")
    discount: float = Field(0.2, ge=0, lt=1, description="Weight of the next slot's value")
    actor_learning_rate: float = Field(2e-3, gt=0, description="At the start; it falls to 2% of this")
    critic_learning_rate: float = Field(3e-3, gt=0, description="At the start; it falls likewise")
    target_rate: float = Field(0.02, gt=0, le=1, description="Share of the way that target networks move in a step")
    noise: float = Field(1.0, ge=0, description="σ of the exploring noise on logits; it falls likewise")
    entropy: float = Field(0.02, ge=0, description="Bonus for undecided candidates, in prices of their space")
    replay_slots: int = Field(300, ge=1, description="Slots kept for replay")
    critic_items: int = Field(512, ge=1, description="Items of a slot that the critic is trained on")
    actor_delay: int = Field(100, ge=0, description="Steps in which only the critic learns")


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


class Maddpg(Learner):
    Config = MaddpgConfig
    by_scenario: ClassVar = {
        # On the ring, an actor that is sure too soon settles on who holds what, and no gradient moves it from there.
        "soc_video": {"entropy": 0.6, "noise": 0.1, "replay_slots": 60},
        "leo_coded": {"steps": 2000, "eval_every": 200, "replay_slots": 100, "discount": 0, "actor_delay": 200},
    }
    actor: Actor
    critic: ItemCritic | ShareCritic
    replay: Replay

    def __init__(self, world: ItemWorld, config: MaddpgConfig, device: torch.device) -> None:
        super().__init__(world.contract, config, device)
        self.shared_reward = world.shared_reward
        features, _ = world.describe(np.zeros(1, np.int32))
        self.actor = self.new_actor(world.contract, config)
        if world.contract.action == "shares":
            self.critic = ShareCritic()
        else:
            self.critic = ItemCritic(features.shape[2], world.relations().shape[2], config.critic_hidden)
        self.target_actor, self.target_critic = target_of(self.actor), target_of(self.critic)
        self.averages = Averages(len(world.contract.agents))
        names = ("actor", "critic", "target_actor", "target_critic", "averages")
        self.networks = nn.ModuleDict({name: getattr(self, name) for name in names}).to(device)
        self.optimisers = {name: torch.optim.Adam(self.networks[name].parameters(), fused=True) for name in names[:2]}
        self.replay = Replay(config.replay_slots)

    @staticmethod
    def new_actor(contract: Contract, config: MaddpgConfig) -> Actor:
        if contract.action == "shares":
            return ShareActor(contract, config.hidden)
        return ScoreActor(len(contract.feature_names), config.hidden)

    def learn(self, world: ItemWorld, rng: np.random.Generator, progress: float) -> dict[str, float]:
        config = self.config
        self.fade = fade = max(1 - progress, 0.02)
        logged = {"reward": self._collect(world, rng)}
        if not self.replay:
            return logged
        for_critic, for_actor = self.replay.sample(rng, 2)
        loss = self._critic_loss(for_critic, rng)
        self.descend("critic", loss, config.critic_learning_rate * fade)
        follow(self.target_critic, self.critic, config.target_rate)
        logged["critic_loss"] = loss.item()
        self.averages.updates += 1
        if self.averages.updates > config.actor_delay:
            loss = self._actor_loss(for_actor, rng)
            self.descend("actor", loss, config.actor_learning_rate * fade)
            follow(self.target_actor, self.actor, config.target_rate)
            logged["actor_loss"] = loss.item()
        return logged

    def _collect(self, world: ItemWorld, rng: np.random.Generator) -> float:
        """Act with noise and store the transition. Its rows are all the candidates' items, in random order."""
        ids = world.infos["item_ids"]
        items = rng.permutation(np.unique(ids[ids >= 0]))
        before = _snapshot(world, items)
        with torch.no_grad():
            actions = self.actor.explore(self.tensor(world.observations), rng, self.config.noise, self.fade)
        rewards = world.step(actions.cpu().numpy())
        if before["stakes"].any():  # else nothing has been asked for yet
            after = _snapshot(world, items[: self.config.critic_items])
            agent, place = np.nonzero(after["rows"] >= 0)
            earned = np.zeros(after["held"].shape, np.float32)
            earned[after["rows"][agent, place], agent] = world.infos["reward_shares"][agent, place]
            self.replay.add(prefixed("before", before) | prefixed("after", after) | {"earned": earned})
            staked = before["stakes"][: len(earned)].sum()
            weight = max(1 / (self.averages.updates.item() + 1), 0.001)
            self.averages.earned += weight * (float(earned.sum()) - self.averages.earned)
            self.averages.staked += weight * (float(staked) - self.averages.staked)
        return float(rewards.mean())

    def _critic_loss(self, transition: Transition, rng: np.random.Generator) -> Tensor:
        config, averages = self.config, self.averages
        earned = self.tensor(transition["earned"])
        if isinstance(self.critic, ItemCritic):  # a table's rarely seen entries would keep an old scale
            earned = earned * (0.5 * averages.staked / averages.earned.clamp(min=1e-30))
        before, after = self._load("before", transition), self._load("after", transition)
        features, stakes = before["features"][: len(earned)], before["stakes"][: len(earned)]
        with torch.no_grad():
            target = earned
            if config.discount:
                held = self._holdings(after, self._plan(self.target_actor, after), rng)
                later = self.target_critic(after["features"], after["stakes"], held, after["relations"])
                # Space that an item takes next slot is denied to others. Over all items the rent is a constant.
                rent = averages.price * after["item_sizes"][:, None] * held
                target = (1 - config.discount) * earned + config.discount * (later - rent)
        error = self.critic(features, stakes, after["held"].float(), before["relations"]) - target
        typical = stakes.mean().clamp(min=1e-30)  # counts are Poisson, so an error's variance grows with the stake
        return (error.square() / (stakes + 0.1 * typical)).mean() / typical

    def _actor_loss(self, transition: Transition, rng: np.random.Generator) -> Tensor:
        """Minus the critic's value of the caches that the actor would keep, while the others follow it too."""
        state = self._load("before", transition)
        plan = self._plan(self.actor, state)
        chance, sizes = plan.chance, plan.sizes.detach()
        with torch.no_grad():
            held = self._holdings(state, plan, rng)
            slope = chance * (1 - chance)
            moving = slope if plan.shares is None else chance
            agent, place = (moving > 1e-4).nonzero(as_tuple=True)  # the others pass no gradient
            rows = state["rows"][agent, place]
            each = self.critic.gain(state["features"], state["stakes"], held, state["relations"], rows, agent)
        if plan.shares is not None:  # `each` is by share
            gains = (each * plan.shares[agent, place]).sum(1)
        else:  # it is by the agent whose users gain
            gains = each.sum(1) if self.shared_reward else each.gather(1, agent[:, None])[:, 0]
        gain = torch.zeros_like(chance).index_put((agent, place), gains)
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
        return {key: self.tensor(value) for key, value in below(which, transition).items()}

    def _plan(self, actor: Actor, state: dict[str, Tensor]) -> Plan:
        return actor.plan(state["candidates"], state["sizes"], state["room"], self.fade)

    def _holdings(self, state: dict[str, Tensor], plan: Plan, rng: np.random.Generator) -> Tensor:
        """What each agent holds of each item [row, agent] after a draw from the plan. Items outside a window stay."""
        agent, place = (state["rows"] >= 0).nonzero(as_tuple=True)
        uniform = torch.ones_like(plan.chance).index_put((agent, place), self.tensor(rng.random(len(agent))))
        return (
            state["held"]
            .float()
            .index_put((state["rows"][agent, place].long(), agent), plan.draw(uniform)[agent, place])
        )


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
