"""The built-in policies, one line each. Their code loads on first use."""

import json
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

from satcache_agents.policy import KNOWS
from satcache_env import SCENARIOS
from satcache_env.caching.algorithms import ALGORITHMS
from satcache_env.caching.eviction import EVICTIONS
from satcache_env.errors import SatCacheError, unknown
from satcache_env.plugins import note_registration
from satcache_env.registry import action_of, family_of, offers_of, training_preset

TUNED_FILE = Path(__file__).parent / "baselines" / "tuned.json"


class Entry(NamedTuple):
    target: Any  # the class or factory, or for a built-in one its path below satcache_agents
    scenarios: Collection[str]
    summary: str
    for_traces: bool = False  # a benchmark runs it by default only on a trace
    variants: Mapping[str, str] = {}  # by offer: targets for the worlds in which the name stands for another class
    knows: str = "local"  # of a learner, so that listing it need not load torch
    caching: str = ""  # the eviction algorithm, where the target runs any

    def load(self, scenario: str = "") -> Any:
        offers = offers_of(scenario)
        target = next((own for offer, own in self.variants.items() if offer in offers), self.target)
        loaded = resolve_name(f"satcache_agents.{target}") if isinstance(target, str) else target
        return _running(loaded, self.caching) if self.caching else loaded


@cache
def _running(policy: type, caching: str) -> type:
    name = caching.title() + ("PerRequest" if policy.__name__ == "PerRequest" else "")  # which labels its rows
    return type(name, (policy,), {"caching": caching})


class Offering(Collection[str]):
    """The scenarios whose worlds offer any of these things, with those that are registered later."""

    def __init__(self, *offers: str) -> None:
        self.offers = offers

    def __add__(self, other: "Offering") -> "Offering":
        return Offering(*self.offers, *other.offers)

    def __contains__(self, scenario: object) -> bool:
        return not offers_of(str(scenario)).isdisjoint(self.offers)

    def __iter__(self) -> Iterator[str]:
        return (scenario for scenario in list(SCENARIOS) if scenario in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)


class Acting(Offering):
    """The scenarios whose actions are of these kinds, or whose worlds offer any of these things."""

    def __init__(self, actions: tuple[str, ...], *offers: str) -> None:
        super().__init__(*offers)
        self.actions = actions

    def __contains__(self, scenario: object) -> bool:
        return super().__contains__(scenario) or action_of(str(scenario)) in self.actions


ALL = SCENARIOS.keys()  # with those that are registered later
ITEMS = Offering("items")
CACHING = Offering("whole_items")
PER_REQUEST = Offering("per_request")
RING = Offering("ring")
ROUTING = Offering("probes")
UAV = Offering("uav_cell")
SOCIAL = Offering("social_cell")
CODED = Offering("coded_blocks")
CDN = Offering("constellation")
FLIGHT = Offering("flight")
CHOOSING = Acting(("choice",), "probes", "constellation", "flight")

CLASSIC = {name: algorithm.summary for name, algorithm in ALGORITHMS.items() if name != "tinylfu"}  # that is leo_cdn's
IN_ORBIT = {"constellation": "baselines.cdn:Lru"}
BASELINES = {
    "random": Entry(
        "baselines.simple:Random",
        ALL,
        "Scores or chooses at random",
        variants={"constellation": "baselines.cdn:Random"},
    ),
    **{
        name: Entry("baselines.classic:Classic", CACHING + CDN, summary, variants=IN_ORBIT, caching=name)
        for name, summary in CLASSIC.items()
    },
    **{
        f"{name}_per_request": Entry(
            "baselines.classic:PerRequest", RING + SOCIAL, f"{name}, updated on every request", True, caching=name
        )
        for name in CLASSIC
    },
    "decayed_lfu": Entry("baselines.simple:DecayedLfu", CACHING, "Keeps the highest decayed counts"),
    "partitioned": Entry("baselines.partitioned:Partitioned", RING, "Shares the popular items out by a hash"),
    "esm": Entry("baselines.ring:Esm", RING, "Exchange-stable matching of items to satellites"),
    "greedy": Entry(
        "baselines.ring:Greedy",
        RING + CDN,
        "Satellites take turns to save the team most a byte",
        variants={"constellation": "baselines.placements:Greedy"},
    ),
    "spfr": Entry("baselines.routing:Spfr", ROUTING, "Always the shortest path to the ground"),
    "cr": Entry("baselines.routing:Cr", ROUTING, "The nearest cache that held the item in the last tables"),
    "ocr": Entry("baselines.routing:Ocr", ROUTING, "The cache with the highest predicted gain"),
    "ncpca": Entry("baselines.routing:Ncpca", ROUTING, "Central caches that admit by popularity; changes the world"),
    "no_cache": Entry(
        "baselines.simple:NoCache",
        UAV + CODED + CDN,
        "Stores nothing",
        variants={"constellation": "baselines.cdn:NoCache"},
    ),
    "most_popular": Entry(
        "baselines.simple:MostPopular", UAV + CODED, "Every cache stores the most popular items, whole"
    ),
    "admm_greedy": Entry("baselines.admm:AdmmGreedy", UAV, "ADMM for the UAVs, in turn with greed for the devices"),
    "csvp": Entry("baselines.csvp:Csvp", SOCIAL, "Per-item LinUCB plus a social factorisation"),
    "random_coded": Entry("baselines.coded:RandomCoded", CODED, "An equal share of each of some random files"),
    "water_filling": Entry("baselines.coded:WaterFilling", CODED, "Blocks by popularity while they gain enough"),
    "kmeans": Entry("baselines.steering:Kmeans", FLIGHT, "The crowds nearest the centres of a weighted clustering"),
    "busiest": Entry("baselines.steering:Busiest", FLIGHT, "The busiest crowd that no nearer UAV has chosen"),
    "busiest_nearby": Entry("baselines.steering:BusiestNearby", FLIGHT, "busiest, among those that it is nearest to"),
    "random_choice": Entry("baselines.cdn:RandomChoice", CDN, "random under the discrete interface, as dqn has it"),
    "second_hit": Entry("baselines.cdn:SecondHit", CDN, "LRU that admits an item at its second miss, and copies few"),
    "tinylfu": Entry("baselines.cdn:Lru", CDN, ALGORITHMS["tinylfu"].summary, caching="tinylfu"),
    "starcdn": Entry("baselines.cdn:StarCdn", CDN, "Hashes items to coloured satellites, each of which runs LRU"),
    "static": Entry(
        "baselines.placements:Static", CDN, "One central plan from the warm-up's counts, which never changes"
    ),
    "gossip_lru": Entry("baselines.gossip:GossipLru", CDN, "second_hit's caching; routes by the neighbours' plans"),
    "gossip_rule": Entry("baselines.gossip:GossipRule", CDN, "tuned_rule's caching; routes by the neighbours' plans"),
    "controller": Entry(
        "baselines.controller:Controller",
        CDN + FLIGHT,
        "Central control, from what the agents report",
        variants={"flight": "baselines.rollouts:Controller"},
    ),
    "myopic_planner": Entry("baselines.cdn:MyopicPlanner", CDN, "Exact savings for the coming slot; optimal routing"),
    "planner": Entry(
        "baselines.cdn:Planner",
        CDN + FLIGHT,
        "An oracle that knows the present demand, and plans ahead",
        variants={"flight": "baselines.rollouts:Planner"},
    ),
    "tuned_rule": Entry(
        "baselines.rules:Rule",
        RING + ROUTING + UAV + SOCIAL + CODED + CDN + FLIGHT,
        "The best short rule that we have found on the learners' features",
        variants={
            "ring": "baselines.rules:RingRule",
            "probes": "baselines.routing:RoutingRule",
            "uav_cell": "baselines.rules:UavRule",
            "social_cell": "baselines.rules:SocialRule",
            "coded_blocks": "baselines.rules:CodedRule",
            "constellation": "baselines.cdn:TunedRule",
            "flight": "baselines.steering:SteeringRule",
        },
    ),
}

LEARNERS = {
    "fitted_value": Entry(
        "learners.fitted_value.algorithm:FittedValue",
        CDN,
        "Fits each copy's saving over the coming hours, from the simulator",
    ),
    "graph": Entry(
        "learners.graph.algorithm:Graph",
        CDN,
        "Routes by a graph network, and caches by fitted values",
        knows="neighbours",
    ),
    "maddpg": Entry("learners.maddpg.algorithm:Maddpg", ITEMS, "MADDPG with one small actor applied to each candidate"),
    "maddpg_flat": Entry("learners.maddpg_flat:FlatMaddpg", ITEMS, "MADDPG as published: MLPs over whole observations"),
    "maddpg_joint": Entry(
        "learners.maddpg_joint:MaddpgJoint", ALL, "Lowe's MADDPG, from rewards, on the compact interface or a choice"
    ),
    "dqn": Entry("learners.dqn:Dqn", CHOOSING, "Double DQN with one network applied to each candidate"),
    "vdn": Entry("learners.dqn:Vdn", CHOOSING, "dqn whose agents' values add up to the team's"),
    "qmix": Entry("learners.dqn:Qmix", CHOOSING, "dqn whose agents' values are mixed into the team's, by the state"),
    "linucb": Entry("learners.linucb:LinUcb", ITEMS + ROUTING + CDN, "LinUCB with one linear model for all candidates"),
    "mappo": Entry("learners.mappo:Mappo", ALL, "PPO with a central critic; agent.centralised=false makes it IPPO"),
    "mappo_paired": Entry(
        "learners.mappo_paired:MappoPaired", FLIGHT, "mappo that takes out luck, by playing each seed in several worlds"
    ),
}
BUILT_IN = frozenset({*BASELINES, *LEARNERS, "bound"})


def register_policy(name: str, factory: Callable[..., Any], scenarios: Collection[str] | None = None) -> None:
    """Add a policy to every command, under this name.

    Args:
        name: Letters, digits and underscores.
        factory: A subclass of `Policy`, or a function of the `Contract` that returns a policy.
        scenarios: Those in which it runs; by default all.
    """
    if not callable(factory):
        raise SatCacheError(f"the policy {name!r} must be a class or a function, not {type(factory).__name__}")
    again = partial(register_policy, name, factory, scenarios)
    note_registration("policy", name, BUILT_IN | LEARNERS.keys(), again)
    BASELINES[name] = _entry(factory, scenarios)


def register_learner(name: str, learner_class: type, scenarios: Collection[str] | None = None) -> None:
    """Add a learner to every command, under this name, which its checkpoints will carry.

    Args:
        name: Letters, digits and underscores.
        learner_class: A subclass of `Learner`.
        scenarios: Those in which it runs; by default all.
    """
    from satcache_agents.learners.base import Learner

    if not (isinstance(learner_class, type) and issubclass(learner_class, Learner)):
        raise SatCacheError(f"the learner {name!r} must be a subclass of satcache_agents.Learner")
    if missing := sorted(learner_class.__abstractmethods__):
        raise SatCacheError(f"the learner {name!r} lacks {' and '.join(missing)}; define what it lacks")
    if learner_class.knows not in KNOWS:
        raise SatCacheError(f"the learner {name!r} must know one of {', '.join(KNOWS)}, not {learner_class.knows!r}")
    again = partial(register_learner, name, learner_class, scenarios)
    note_registration("learner", name, BUILT_IN | BASELINES.keys(), again)
    LEARNERS[name] = _entry(learner_class, scenarios)._replace(knows=learner_class.knows)


def _entry(target: Any, scenarios: Collection[str] | None) -> Entry:
    chosen = ALL if scenarios is None else (scenarios,) if isinstance(scenarios, str) else tuple(scenarios)
    return Entry(target, chosen, (target.__doc__ or "From a plug-in").strip().split("\n")[0])


def is_built_in(name: str | None) -> bool:
    return name in BUILT_IN


def names_for(entries: dict[str, Entry], scenario: str) -> list[str]:
    return [name for name, entry in entries.items() if scenario in entry.scenarios]


def evictions_for(scenario: str) -> list[str]:
    """The names of users' eviction algorithms, if they run in this scenario."""
    return list(EVICTIONS) if scenario in PER_REQUEST else []


def lookup(entries: dict[str, Entry], kind: str, name: str, scenario: str) -> Any:
    """The class behind a name, if it runs in this scenario."""
    fitting = names_for(entries, scenario)
    if name in entries and name not in fitting:
        raise SatCacheError(f"{name} does not run in {scenario}; choose from {', '.join(fitting)}")
    if name not in fitting:
        raise unknown(kind, name, fitting)
    return entries[name].load(scenario)


def tuned(scenario: str, preset: str, name: str) -> dict[str, float]:
    """The arguments that ship for a baseline on this preset, which benchmarks/tune.py writes.

    A rule that was not tuned on it takes its constants from `default`.
    """
    by_preset = json.loads(TUNED_FILE.read_text()).get(family_of(scenario), {})
    own = by_preset.get(training_preset(scenario, preset), {}).get(name)
    if own is None and name in BASELINES and getattr(BASELINES[name].load(scenario), "constants", None):
        own = by_preset.get("default", {}).get(name)
    return own or {}
