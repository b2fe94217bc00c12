"""The names that the released manual and examples show."""

from pkgutil import resolve_name

SHOWN = {
    "satcache_env": """Array Contract Eviction Outcomes Request SatCacheEnv SatCacheError SatCacheWarning Scenario
        ScenarioSettings Settings Tally Task VectorEnv World both_ways load_plugins make make_vector register_demand
        register_eviction register_feature register_metric register_reward register_scenario task""",
    "satcache_env.errors": "require_extra",
    "satcache_env.registry": "find",
    "satcache_env.scenarios.leo_cdn.env": "SCENARIO",
    "satcache_env.scenarios.leo_coded.coding": "rank_chances",
    "satcache_env.scenarios.leo_coded.config": "Config",
    "satcache_agents": """Array Batched CandidateNetwork CompactBatched Learner LearnerConfig Mlp Placement Policy
        PolicySpec Replay Rule View check_locality load_policy register_learner register_policy""",
    "satcache_agents.export": "export",
    "satcache_agents.learners.graph.actor": "Heard",
    "satcache_eval": "Results SweepResults benchmark plot prepare print_results read_results read_transitions rollout",
    "satcache_eval.animation": "render",
    "satcache_eval.benchmark": "benchmark",
    "satcache_eval.rollout": "rollout",
    "satcache_eval.statistics": "Estimate",
    "satcache_eval.transitions": "Transitions read_transitions",
    "satcache_train": "Trained Tuned suite train tune",
    "satcache_train.sweep": "sweep",
}


def test_each_is_still_there():
    """tests/libraries imports the adapters, which need their libraries."""
    for module, names in SHOWN.items():
        assert [name for name in names.split() if not hasattr(resolve_name(f"{module}:"), name)] == [], module
