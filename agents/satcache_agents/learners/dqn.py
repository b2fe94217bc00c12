"""Double DQN (van Hasselt et al., "Deep Reinforcement Learning with Double Q-learning"), alone or with a mixer.

One network, shared by all agents, values each candidate from its own features. With no mixer, each agent learns from
its own reward, and a transition runs from one of its decisions to its next, however many steps it was idle between.
With one, the agents' values make up the team's value, and a transition is one step of the whole team. The mixers are
those of Sunehag et al., "Value-Decomposition Networks for Cooperative Multi-Agent Learning", and Rashid et al., "QMIX:
Monotonic Value Function Factorisation for Deep Multi-Agent Reinforcement Learning".

`reward_centre` is the reward centring of Naik et al., "Reward Centering", with a fixed mean.

Two options help where one choice changes the reward little and for long: multi-step returns, and the two streams of
Wang et al., "Dueling Network Architectures for Deep Reinforcement Learning".
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
import torch
from pydantic import Field, model_validator
from torch import Tensor, nn

from satcache_agents.learners.base import Learner, LearnerConfig
from satcache_agents.learners.mappo import IN_ORBIT, STEERING
from satcache_agents.learners.mixers import QmixMixer, VdnMixer
from satcache_agents.learners.networks import Mlp, follow, target_of
from satcache_agents.learners.noise import drifted
from satcache_agents.learners.q_networks import Actor, DuelingQNetwork, QNetwork
from satcache_agents.learners.replay import Replay, RowReplay, Transition
from satcache_env import Contract, SatCacheError
from satcache_env.core.arrays import Array
from satcache_env.core.world import World

REPLAY_BYTES = 300 << 20
LEAST_SPREAD = 1e-4  # a feature that varies less over the candidates counts as constant
Mixer = Literal["none", "vdn", "qmix"]
MIXER = "none, vdn or qmix: how the agents' values make up the team's"
STEERING_BY_VALUES = STEERING | {"dueling": True, "update_every": 1, "target_rate": 0.03, "temperature": 0.1}
ADMITTING = {  # on leo_cdn, where they explore throughout, without regard to the values
    **IN_ORBIT,
    **{"hidden": 32, "dueling": True, "first_epsilon": 1, "last_epsilon": 1, "temperature": 1000},
}
WITH_A_MIXER = {  # in place of `Dqn.by_scenario`
    "leo_cdn": {
        **ADMITTING,
        **{"discount": 0.97, "return_steps": 30, "reward_scale": 10, "reward_centre": 0.08, "taste_steps": 30},
        **{"update_every": 2, "batch_steps": 8, "learning_rate": 1e-3},
    },
    "uav_relief": {
        **STEERING_BY_VALUES,
        **{"discount": 0.8, "reward_scale": 3, "reward_centre": 0.7, "first_epsilon": 0.6},
        **{"batch_steps": 64, "replay_steps": 40_000},
    },
}


class DqnConfig(LearnerConfig):
    steps: int = Field(160_000, ge=1, description="Environment steps to train for")
    eval_every: int = Field(20_000, ge=1, description="Steps between evaluations")
    hidden: int = Field(64, ge=1, le=4096, description="Width of the network's two layers")
    pooled: bool = Field(False, description="The network of a row also sees a summary of the other rows")
    discount: float = Field(0.1, ge=0, lt=1, description="Weight of the value of the next decision")
    return_steps: int = Field(1, ge=1, le=200, description="Decisions whose rewards a target adds up")
    dueling: bool = Field(False, description="Learn an observation's value apart from its candidates' advantages")
    learning_rate: float = Field(2e-3, gt=0, description="At the start; it falls to 1% of this")
    target_rate: float = Field(0.01, gt=0, le=1, description="Share of the way that the target moves in an update")
    first_epsilon: float = Field(0.5, ge=0, le=1, description="Chance of exploring at the start")
    last_epsilon: float = Field(0.05, ge=0, le=1, description="And from half way on")
    temperature: float = Field(0.3, gt=0, description="Exploring picks candidates by a softmax of values over this")
    taste_steps: int = Field(0, ge=0, description="If not 0, all explore by one random taste, which lasts so long")
    batch: int = Field(512, ge=1, le=10**6, description="With no mixer, agents' transitions in an update")
    update_every: int = Field(8, ge=1, description="Steps of each world between updates")
    replay_transitions: int = Field(500_000, ge=1, description="With no mixer, those that are kept for replay")
    reward_scale: float = Field(1, gt=0, description="Rewards are multiplied by this, to bring the values near 1")
    reward_centre: float = Field(0, description="This is first taken from each reward, to bring their mean near 0")
    mixer: Mixer = Field("none", description=MIXER)
    mixer_hidden: int = Field(32, ge=1, le=1024, description="Width of the mixing network of qmix")
    batch_steps: int = Field(32, ge=1, le=10**4, description="With a mixer, the team's steps in an update")
    replay_steps: int = Field(5000, ge=1, description="With a mixer, those that are kept for replay")

    @model_validator(mode="after")
    def _sees_whole_observations(self) -> Self:
        if self.pooled and not self.dueling:
            raise ValueError("pooled needs dueling, under which replay keeps whole observations; set that too")
        return self


class Dqn(Learner):
    Config: ClassVar[type[DqnConfig]] = DqnConfig
    takes_batches = True
    by_scenario: ClassVar = {
        "leo_cdn": {
            **ADMITTING,
            **{"discount": 0.99, "return_steps": 120, "reward_scale": 3, "reward_centre": 0.001, "update_every": 1},
        },
        "uav_relief": {
            **STEERING_BY_VALUES,
            **{"discount": 0.9, "reward_scale": 6, "reward_centre": 0.1, "first_epsilon": 0.2, "last_epsilon": 0.02},
            **{"batch": 384, "replay_transitions": 250_000},
        },
    }
    actor: Actor
    replay: Any

    def __init__(self, world: World, config: DqnConfig, device: torch.device) -> None:
        super().__init__(world, config, device)
        agents, candidates, features = world.observations.shape
        self.target = target_of(self.actor)
        self.networks = nn.ModuleDict({"actor": self.actor, "target": self.target})
        self.q: QNetwork | DuelingQNetwork = QNetwork(self.actor)
        self.target_q: QNetwork | DuelingQNetwork = QNetwork(self.target)
        if config.dueling:
            value = Mlp(2 * features, config.hidden, config.hidden, 1)
            self.networks.update({"value": value, "target_value": target_of(value)})
            self.q = DuelingQNetwork(self.actor, value)
            self.target_q = DuelingQNetwork(self.target, self.networks["target_value"])
        learned = list(self.q.parameters())
        if config.mixer == "none":
            transition_bytes = 2 * candidates * features * (2 if config.dueling else 1)
            self.replay = RowReplay(min(config.replay_transitions, REPLAY_BYTES // transition_bytes))
        else:
            self.replay = Replay(math.ceil(config.replay_steps / config.parallel_worlds))
            self.mixer: nn.Module = VdnMixer()
            if config.mixer == "qmix":
                self.mixer = QmixMixer(len(self.contract.agents), self.contract.state_size, config.mixer_hidden)
            self.target_mixer = target_of(self.mixer)
            self.networks.update({"mixer": self.mixer, "target_mixer": self.target_mixer})
            learned += self.mixer.parameters()
        self.networks.to(device)
        self.optimisers = {"actor": torch.optim.Adam(learned, fused=True)}
        # With no mixer: a ring of each agent's last choices, and its discounted rewards since each of them.
        choice_shape = (candidates, features) if config.dueling else (features,)
        self.chosen = np.zeros((config.return_steps, agents, *choice_shape), np.float16)
        self.earned = np.zeros((config.return_steps, agents), np.float32)
        self.decisions = np.zeros(agents, np.int64)  # so far in the episode
        self.taste: Array = np.zeros(features)  # a weight for each feature
        self.return_steps = config.return_steps
        if config.return_steps >= self.contract.max_cycles:  # no return would end, and nothing would be learned
            self.return_steps = max(self.contract.max_cycles // 2, 1)

    @classmethod
    def defaults_by_scenario(cls, given: Mapping[str, Any]) -> Mapping[str, Mapping[str, Any]]:
        return cls.by_scenario if given.get("mixer", "none") == "none" else WITH_A_MIXER

    @classmethod
    def settings_to_train_in(cls, contract: Contract, config: DqnConfig) -> dict[str, Any]:
        """A mixer shares the team's reward out by itself. Without one, an agent needs a reward of its own."""
        settings = contract.settings
        rewards = getattr(settings, "rewards", ())
        chosen = cls.preferred_settings(contract)
        if contract.action != "choice":
            chosen = {"interface": "discrete"} | chosen
        if config.mixer != "none" and "team" in rewards:
            return {"reward": "team"} | chosen
        if "difference" in rewards and settings.has_difference_reward:
            return {"reward": "difference"} | chosen
        return chosen

    @staticmethod
    def new_actor(contract: Contract, config: DqnConfig) -> Actor:
        if contract.action != "choice":
            raise SatCacheError(f"dqn picks one candidate, so on {contract.scenario} it needs interface=discrete")
        return Actor(len(contract.feature_names), config.hidden, config.pooled)

    def learn(self, world: World, rng: np.random.Generator, progress: float) -> dict[str, float]:
        config = self.config
        active = _active(world)
        actions = np.zeros(len(world.observations), np.int64)
        actions[active] = self._explore(world.observations[active], rng, progress)
        rewards = self._step_alone(world, actions) if config.mixer == "none" else self._step_together(world, actions)
        logged = {"reward": float(rewards[active].mean())} if len(active) else {}
        if len(self.replay) and (world.cycle - 1) % config.update_every == 0:
            values, targets = self._own_values(rng) if config.mixer == "none" else self._team_values(rng)
            # Squared error, as a robust loss would learn the median of a hit or a miss and not their mean.
            loss = nn.functional.mse_loss(values, targets)
            self.descend("actor", loss, config.learning_rate * max(1 - progress, 0.01))
            follow(self.target_q, self.q, config.target_rate)
            if config.mixer != "none":
                follow(self.target_mixer, self.mixer, config.target_rate)
            logged["loss"] = loss.item()
        return logged

    def _explore(self, seen: Array, rng: np.random.Generator, progress: float) -> Array:
        """Exploring by a softmax spends few tries on candidates that are plainly bad."""
        config = self.config
        epsilon = np.interp(progress, (0, 0.5), (config.first_epsilon, config.last_epsilon))
        with torch.no_grad():
            values = self.actor.network(self.tensor(seen))[..., 0].cpu().numpy()
        noise = rng.gumbel(size=values.shape)
        if config.taste_steps and len(seen):
            noise += self._appeal(seen, rng)
        explores = rng.random((len(seen), 1)) < epsilon
        return np.where(seen[..., 0] > 0, values + config.temperature * noise * explores, -np.inf).argmax(axis=1)

    def _appeal(self, seen: Array, rng: np.random.Generator) -> Array:
        """[agent, candidate], by a taste that all share. Tries of their own would cancel out in the team's reward."""
        self.taste = drifted(self.taste, self.config.taste_steps, rng)
        spread = seen[seen[..., 0] > 0].std(axis=0)
        return seen @ (self.taste / np.where(spread > LEAST_SPREAD, spread, np.inf))

    def _step_alone(self, world: World, actions: Array) -> Array:
        """Store the transitions that end with this step's decisions, and then take the step."""
        config = self.config
        if world.cycle == 0:
            self.decisions[:] = 0
        active = _active(world)
        ended = active[self.decisions[active] >= self.return_steps]
        oldest = self.decisions % self.return_steps  # each agent's place in the ring
        after = _halved(world.observations[ended])
        self.replay.add(chosen=self.chosen[oldest[ended], ended], earned=self.earned[oldest[ended], ended], after=after)
        self.chosen[oldest[active], active] = self._choices(world, active, actions)
        self.earned[oldest[active], active] = 0
        self.decisions[active] += 1
        rewards = world.step(actions)
        age = (self.decisions - 1 - np.arange(config.return_steps)[:, None]) % self.return_steps
        self.earned += (config.discount**age).astype(np.float32) * self._scaled(rewards)
        return rewards

    def _scaled(self, rewards: Array) -> Array:
        return self.config.reward_scale * (rewards - self.config.reward_centre)

    def _choices(self, world: World, active: Array, actions: Array) -> Array:
        choices = self.q.choices(torch.from_numpy(world.observations[active]), torch.from_numpy(actions[active]))
        return _halved(choices.numpy())

    def _own_values(self, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        """Agents' values of stored choices, and their targets. Episodes are only truncated, so all look ahead."""
        batch = {key: self.tensor(rows) for key, rows in self.replay.sample(rng, self.config.batch).items()}
        with torch.no_grad():
            later = self._best_values(batch["after"])
            targets = batch["earned"] + self.config.discount**self.return_steps * later
        return self.q(batch["chosen"]), targets

    def _step_together(self, world: World, actions: Array) -> Array:
        """Take the step, and store it. The team's reward is the mean of the agents', which are equal under `team`."""
        active = _active(world)
        before = {
            "active": active,
            "chosen": self._choices(world, active, actions),
            "state": np.atleast_2d(world.state()),
        }
        rewards = world.step(actions)
        following = _active(world)
        after = {
            "next_active": following,
            "after": _halved(world.observations[following]),
            "next_state": np.atleast_2d(world.state()),
            "reward": self._scaled(rewards).reshape(-1, len(self.contract.agents)).mean(axis=1),
            "goes_on": np.array([not world.done]),
        }
        self.replay.add(before | after)
        return rewards

    def _team_values(self, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        """The teams' values of stored steps, and their targets. Episodes are only truncated, so all look ahead."""
        config = self.config
        starts = rng.integers(len(self.replay), size=math.ceil(config.batch_steps / config.parallel_worlds))
        firsts, lasts, earned, weights = zip(*map(self._stretch, starts), strict=True)

        def joined(steps: Sequence[Transition], key: str) -> Tensor:
            return self.tensor(np.concatenate([step[key] for step in steps]))

        with torch.no_grad():
            best = self._by_agent(self._best_values(joined(lasts, "after")), lasts, "next_active")
            later = self.target_mixer(best, joined(lasts, "next_state"))
            targets = self.tensor(np.concatenate(earned)) + self.tensor(np.concatenate(weights)) * later
        chosen = self._by_agent(self.q(joined(firsts, "chosen")), firsts, "active")
        return self.mixer(chosen, joined(firsts, "state")), targets

    def _stretch(self, start: int) -> tuple[Transition, Transition, Array, Array]:
        """The first and the last of up to `return_steps` of one episode; each world's return, and the next weight."""
        steps = self.replay.transitions[start : start + self.config.return_steps]
        earned = np.zeros(len(steps[0]["reward"]))
        weight = 1.0
        for step in steps:
            earned += weight * step["reward"]
            weight *= self.config.discount
            if not step["goes_on"]:
                break
        return steps[0], step, earned, np.full(len(earned), weight)

    def _by_agent(self, values: Tensor, steps: Sequence[Transition], key: str) -> Tensor:
        """[step * world, agent], from the values of the agents that each step lists in turn. The others' are 0."""
        agents = len(self.contract.agents)
        firsts = agents * np.cumsum([0, *(len(step["reward"]) for step in steps)])
        places = np.concatenate([first + step[key] for first, step in zip(firsts, steps, strict=False)])
        return values.new_zeros(firsts[-1]).index_put((self.tensor(places),), values).view(-1, agents)

    def _best_values(self, observations: Tensor) -> Tensor:
        """Double DQN: the actor picks each agent's best candidate, and the target network values it."""
        return self.target_q(self.q.choices(observations, self.actor(observations)))

    def state(self) -> dict[str, Array]:
        """The stored format calls the count of decisions `waiting`. A folder with flags there restores as 0 or 1."""
        state: dict[str, Array] = super().state() | {
            "chosen": self.chosen,
            "earned": self.earned,
            "waiting": self.decisions,
        }
        if self.config.taste_steps:
            state["taste"] = self.taste
        return state

    def restore(self, state: dict[str, Array]) -> None:
        super().restore(state)
        self.taste = state.get("taste", self.taste)
        if len(state["waiting"]) == len(self.decisions):  # or it was one of several copies, and starts a new episode
            self.chosen[:] = state["chosen"]
            self.earned[:] = state["earned"]
            self.decisions[:] = state["waiting"]


class VdnConfig(DqnConfig):
    mixer: Literal["vdn"] = Field("vdn", description=MIXER)


class QmixConfig(DqnConfig):
    mixer: Literal["qmix"] = Field("qmix", description=MIXER)


class Vdn(Dqn):
    """`dqn` with `mixer=vdn`, under a name of its own."""

    Config = VdnConfig
    by_scenario = WITH_A_MIXER


class Qmix(Dqn):
    """`dqn` with `mixer=qmix`, under a name of its own."""

    Config = QmixConfig
    by_scenario = WITH_A_MIXER


def _halved(numbers: Array) -> Array:
    """In half precision, for replay. torch converts far faster than NumPy does."""
    return torch.from_numpy(numbers).half().numpy()


def _active(world: World) -> Array:
    """The agents that have a decision to make."""
    return np.flatnonzero(world.infos.get("active", np.ones(len(world.observations))))
