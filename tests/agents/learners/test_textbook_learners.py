"""DQN, VDN, QMIX and MADDPG on games whose answers are known."""

import numpy as np
import pytest
import torch
from helpers import world_of

import satcache_env
from satcache_agents.learners.dqn import Dqn, DqnConfig
from satcache_agents.learners.maddpg_joint import MaddpgJoint, MaddpgJointConfig
from satcache_agents.learners.mixers import QmixMixer
from satcache_env import Contract, Scenario, Settings, World
from satcache_eval import benchmark
from satcache_train import train
from satcache_train.plan import TrainingRequest

PAYOFFS = {"A": [[7, 7], [7, 7]], "B": [[0, 1], [1, 8]]}
STATES = ("start", "A", "B")


class TwoStepGame(World):
    """That of Rashid et al. The first agent's first action picks the matrix that both then play.

    No episode terminates here, so the game then starts again, which adds the same to every value.
    """

    def __init__(self, settings, preset):
        names = ("valid", *(f"cell_{number}" for number in range(12)))  # one for each state, agent and action
        self.contract = Contract("two_step", preset, settings, ("first", "second"), 2, names, "choice", 2, 1, 3)

    def _start(self, seed):
        self.payoff = 0
        self.enter("start")

    def enter(self, state):
        self.now = state
        cells = np.eye(12, dtype=np.float32).reshape(3, 2, 2, 12)[STATES.index(state)]
        self.observations = np.concatenate([np.ones((2, 2, 1), np.float32), cells], axis=2)
        self.infos = {"active": np.ones(2, np.int8), "action_mask": np.ones((2, 2), np.int8)}

    def _advance(self, actions):
        if self.now == "start":
            self.enter("AB"[actions[0]])
            return np.zeros(2)
        self.payoff = PAYOFFS[self.now][actions[0]][actions[1]]
        self.enter("start")
        return np.full(2, float(self.payoff))

    def state(self):
        return np.eye(3, dtype=np.float32)[STATES.index(self.now)]

    def metrics(self):
        return {"requests": 1, "hit_ratio": 0.0, "delay_ms": -self.payoff}


def learned(learner, world, steps):
    rng = np.random.default_rng(0)
    for step in range(steps):
        if world.done:
            world.reset(step)
        learner.learn(world, rng, step / steps)
    return learner


@pytest.mark.parametrize(
    ("mixer", "values", "payoff"),
    [
        ("vdn", [[-1.5, 2.5], [2.5, 6.5]], 7),  # the least-squares sum, whose best is below 7, so it picks A
        ("qmix", [[0, 1], [1, 8]], 8),  # B is monotonic in each agent's action, so QMIX can hold it exactly
    ],
)
def test_a_mixer_learns_the_two_step_game_as_theory_says(mixer, values, payoff):
    torch.manual_seed(0)
    world = TwoStepGame(Settings(), "default")
    world.reset(0)
    uniform = {"first_epsilon": 1, "last_epsilon": 1, "temperature": 1e6}
    quick = {"update_every": 2, "target_rate": 0.1, "learning_rate": 5e-3, "hidden": 32, "batch_steps": 48}
    learner = learned(Dqn(world, DqnConfig(mixer=mixer, discount=0.5, **uniform, **quick), "cpu"), world, 1600)
    world.enter("B")
    with torch.no_grad():
        first, second = learner.actor.values(torch.from_numpy(world.observations), 0)
        team = learner.mixer(torch.cartesian_prod(first, second), torch.from_numpy(world.state()).expand(4, 3))
    later = 0.5**2 * payoff / (1 - 0.5**2)  # the payoffs of all the games to come
    np.testing.assert_allclose(team.view(2, 2), np.add(values, later), atol=0.3)
    world.reset(0)
    while not world.done:
        world.step(learner.actor(torch.from_numpy(world.observations)).numpy())
    assert world.payoff == payoff


def test_the_team_value_of_qmix_never_falls_as_an_agents_rises():
    torch.manual_seed(0)
    values = torch.randn(200, 5, requires_grad=True)
    QmixMixer(5, 3, 8)(values, torch.rand(200, 3)).sum().backward()
    assert values.grad.min() > 0


def test_a_mixer_trains_in_a_plugins_scenario_of_choices(tmp_path, registries):
    scenario = Scenario("two_step", "A game", Settings, {"default": {}}, TwoStepGame, None, lambda _: "", "random")
    satcache_env.register_scenario("two_step", scenario)
    assert train("two_step", "dqn", tmp_path, steps=6, agent_settings={"mixer": "qmix"}).best["delay_ms"] <= 0


@pytest.mark.parametrize(("scenario", "alone"), [("leo_cdn", "difference"), ("leo_routing", "own")])
def test_a_mixer_trains_on_the_teams_reward(scenario, alone):
    world = world_of(scenario)
    for mixer, reward in {"none": alone, "vdn": "team", "qmix": "team"}.items():
        chosen = Dqn.settings_to_train_in(world.contract, DqnConfig(mixer=mixer))
        assert chosen.get("reward", world.contract.settings.reward) == reward


@pytest.mark.parametrize("mixer", ["vdn", "qmix"])
def test_a_mixers_name_means_dqn_with_that_mixer(mixer):
    named = TrainingRequest("leo_cdn", mixer, "tiny", {}, {}, 0).plan()
    chosen = TrainingRequest("leo_cdn", "dqn", "tiny", {}, {"mixer": mixer}, 0).plan()
    assert named.record() | {"agent": "dqn"} == chosen.record()


class Counting(World):
    """The reward of step t is t + 1. One agent decides in every step, and the other in every second one."""

    def __init__(self):
        self.contract = Contract("counting", "", Settings(), ("a", "b"), 1, ("valid", "step"), "choice", 7, 1, 1)

    def _start(self, seed):
        self.show(0)

    def show(self, step):
        self.observations = np.tile(np.float32([1, step]), (2, 1, 1))
        self.infos = {"active": np.int8([1, step % 2 == 0]), "action_mask": np.ones((2, 1), np.int8)}

    def _advance(self, actions):
        step = self.observations[0, 0, 1]
        self.show(step + 1)
        return np.full(2, step + 1)

    def state(self):
        return np.zeros(1, np.float32)

    def metrics(self):
        return {}


def test_a_return_is_discounted_by_decisions_and_stays_within_its_episode():
    world = Counting()
    world.reset(0)
    replay = learned(Dqn(world, DqnConfig(return_steps=2, discount=0.5), "cpu"), world, 14).replay.state()
    stored = zip(replay["chosen"][:, 1], replay["after"][:, 0, 1], replay["earned"], strict=True)
    of_a = [(0, 2, 1 + 2 / 2), (1, 3, 2 + 3 / 2), (2, 4, 3 + 4 / 2), (3, 5, 4 + 5 / 2), (4, 6, 5 + 6 / 2)]
    of_b = [(0, 4, 1 + 2 + (3 + 4) / 2), (2, 6, 3 + 4 + (5 + 6) / 2)]
    assert sorted(stored) == sorted(2 * (of_a + of_b))


def test_a_return_that_no_episode_could_hold_is_cut_to_half_of_one():
    world = Counting()
    world.reset(0)
    replay = learned(Dqn(world, DqnConfig(return_steps=7, discount=0.5), "cpu"), world, 7).replay.state()
    assert sorted(replay["earned"])[0] == 1 + 2 / 2 + 3 / 4


@pytest.mark.parametrize(("taste_steps", "least", "most"), [(0, 0.4, 0.6), (30, 0.75, 1)])
def test_with_a_taste_the_agents_explore_alike_and_keep_to_it(taste_steps, least, most):
    config = DqnConfig(taste_steps=taste_steps, first_epsilon=1, last_epsilon=1, temperature=1000)
    learner = Dqn(world_of("leo_cdn", interface="discrete"), config, "cpu")
    seen = np.ones((200, 2, len(learner.contract.feature_names)), np.float32)
    seen[:, 0, 1:] = 0  # every agent has the same two candidates
    rng = np.random.default_rng(0)
    choices = np.array([learner._explore(seen, rng, 0) for _ in range(300)])
    assert least < (choices[1:, :100] == choices[:-1, 100:]).mean() < most


def test_dueling_values_average_to_the_observations_and_rank_as_the_actor_does():
    torch.manual_seed(0)
    learner = Dqn(world_of("leo_cdn", interface="discrete"), DqnConfig(dueling=True), "cpu")
    seen = torch.rand(6, len(learner.contract.feature_names))
    seen[:4, 0] = 1
    seen[4:] = 0  # padding
    with torch.no_grad():
        values = learner.q(learner.q.choices(seen.expand(4, -1, -1), torch.arange(4)))
        of_observation = learner.q.value(torch.cat([seen[:4].mean(0), seen.amax(0)]))
        assert values.mean().item() == pytest.approx(of_observation.item(), abs=1e-6)
        assert values.argsort().tolist() == learner.actor.values(seen[:4], 0).argsort().tolist()


class Pair(World):
    """Each agent is paid for its own action, and far more for the other's. The best own action is 0.5."""

    def __init__(self):
        self.contract = Contract("pair", "", Settings(), ("a", "b"), 1, ("valid",), "weights", 50, 1, 1, ("weight",))

    def _start(self, seed):
        self.observations = np.ones((2, 1, 1), np.float32)
        self.infos = {}

    def _advance(self, actions):
        return -((actions[:, 0] - 0.5) ** 2) + 2 * actions[::-1, 0]

    def state(self):
        return np.zeros(1, np.float32)

    def metrics(self):
        return {}


@pytest.mark.slow
def test_maddpgs_critic_learns_the_others_effect_and_its_actor_the_best_reply():
    torch.manual_seed(0)
    world = Pair()
    world.reset(0)
    config = MaddpgJointConfig(steps=900, discount=0, actor_delay=200, actor_learning_rate=1e-3, saturation=0, batch=64)
    learner = learned(MaddpgJoint(world, config, "cpu"), world, config.steps)
    assert learner.actor(torch.ones(1, 1, 1)).item() == pytest.approx(0.5, abs=0.12)
    low, high = learner.critic(torch.ones(2, 2, 1, 1), torch.tensor([[[0.5], [0.2]], [[0.5], [0.7]]])).tolist()
    assert (high - low) * learner.scale.running_var.item() ** 0.5 == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("noise_steps", "correlation"), [(1, 0), (5, 0.8)])
def test_maddpgs_noise_keeps_its_variance_and_forgets_at_the_rate_asked(noise_steps, correlation):
    world = Pair()
    world.reset(0)
    config = MaddpgJointConfig(noise=0.1, noise_steps=noise_steps, update_every=10**6)
    learner = MaddpgJoint(world, config, "cpu")
    rng = np.random.default_rng(0)
    for _ in range(3000):
        learner.replay.add(learner.weigh(world, rng, 0))
        if world.done:
            world.reset(0)
    actions = np.array([step["actions"][0, 0] for step in learner.replay.transitions])
    assert actions.std() == pytest.approx(0.1, rel=0.1)
    assert np.corrcoef(actions[1:], actions[:-1])[0, 1] == pytest.approx(correlation, abs=0.05)


def test_with_many_agents_maddpgs_critic_sees_the_linked_ones():
    world = world_of("leo_cdn", interface="compact", failed_share=0.2)
    teams = MaddpgJoint(world, MaddpgJointConfig(), "cpu").teams(world)
    assert list(teams[:, 0]) == list(range(24))
    pairs = {(team[0], member) for team in teams for member in team[1:] if member >= 0}
    assert pairs == set(zip(*world.edge_index(), strict=True))


@pytest.mark.slow
def test_maddpg_joint_beats_lru(tmp_path):
    train("soc_video", "maddpg_joint", tmp_path, preset="tiny", steps=1500)
    assert benchmark("soc_video", ["lru", tmp_path], preset="tiny", jobs=1).difference(str(tmp_path), "lru").high < 0
