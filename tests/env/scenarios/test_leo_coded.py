"""Coded caching against the exact costs, brute force, and real decoding."""

import subprocess
import sys
from itertools import product

import numpy as np
import pytest
from helpers import ROOT, run, world_of
from hypothesis import given
from hypothesis import strategies as st

import satcache_env
from satcache_agents.baselines.coded import water_fill
from satcache_env import SatCacheError
from satcache_env.demand.zipf import mandelbrot_zipf
from satcache_env.orbits.ground import ground_positions, sight
from satcache_env.orbits.propagate import EPOCH_JD
from satcache_env.scenarios.leo_coded.bound import best_costs, knapsack
from satcache_env.scenarios.leo_coded.coding import cost_by_blocks, rank_chances
from satcache_env.scenarios.leo_coded.config import Config
from satcache_eval import benchmark

TABLE = [  # settings, most_popular, the best equal placement
    ({"capacity_share": 0.01}, 0.608713, 0.519370),
    ({}, 0.428420, 0.336651),
    ({"capacity_share": 0.08}, 0.336651, 0.244468),
    ({"blocks": 4, "max_in_view": 4}, 0.428420, 0.244468),
    ({"max_in_view": 3}, 0.428420, 0.298792),
    ({"files": 10, "capacity_blocks": 4}, None, 0.658583),
]


def best_equal(config, popularity, capacity):
    """The best blocks of each file where all R satellites must store the same."""
    in_view = np.minimum(np.arange(config.blocks + 1) * config.max_in_view, config.blocks)
    return knapsack(popularity, best_costs(config)[in_view], capacity)


def expected_cost(config, popularity, stored):
    """Exactly, for users who see all the satellites of `stored` [file, satellite]. A whole file is kept uncoded."""
    whole = (stored == config.blocks).any(axis=1)
    return float(popularity @ (cost_by_blocks(config)[stored.sum(axis=1)] * ~whole))


def exact(settings):
    """The expected costs of whole popular files and of the best equal placement; and that placement by rank."""
    config = Config(**settings)
    law, capacity = mandelbrot_zipf(config.files, config.zipf_exponent), config.capacity(config.files)
    whole, equal = (
        config.blocks * (np.arange(config.files) < capacity // config.blocks),
        best_equal(config, law, capacity),
    )
    return *(expected_cost(config, law, np.tile(own[:, None], config.max_in_view)) for own in (whole, equal)), equal


@pytest.mark.parametrize(("settings", "popular", "equal"), TABLE)
def test_expected_costs_are_the_tables_and_simulation_agrees(settings, popular, equal):
    by_whole, by_equal, blocks = exact(settings)
    assert by_equal == pytest.approx(equal, abs=5e-7)
    world = world_of("leo_coded", "paper", **settings)
    shares = blocks[np.argsort(np.argsort(-world.popularity()))] / world.config.blocks
    while not world.done:
        world.step(shares[world.infos["item_ids"]])
    error = 3.5 * 0.5 / np.sqrt(140_000)
    assert world.metrics()["cost"] == pytest.approx(equal, abs=error)
    if popular:
        assert by_whole == pytest.approx(popular, abs=5e-7)
        assert run("leo_coded", "most_popular", "paper", **settings)["cost"] == pytest.approx(popular, abs=error)


@pytest.mark.parametrize(("exponent", "gain"), [(0.4, 0.0753), (1.6, 0.0270)])
def test_what_coding_gains_at_other_exponents(exponent, gain):
    by_whole, by_equal, _ = exact({"zipf_exponent": exponent})
    assert by_whole - by_equal == pytest.approx(gain, abs=5e-5)


@pytest.mark.parametrize(("blocks", "in_view"), [(8, 2), (4, 3), (3, 2)])
def test_the_dynamic_program_equals_brute_force_at_ten_files(blocks, in_view):
    config, law = Config(blocks=blocks, max_in_view=in_view), mandelbrot_zipf(10, 1)
    caches = np.unique([np.bincount(four, minlength=10) for four in product(range(10), repeat=4)], axis=0)
    cost = lambda seen: (0.5 * (1 - np.minimum(seen, blocks) / blocks) + 0.5 * (seen < blocks)) @ law  # noqa: E731
    assert cost(in_view * best_equal(config, law, 4)) == pytest.approx(cost(in_view * caches).min())
    assert cost(knapsack(law, best_costs(config), 8)) == pytest.approx(cost(caches[:, None] + caches).min())


@given(
    st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 4), st.integers(0, 14), st.sampled_from(["mds", "rlnc"])
)
def test_no_placement_beats_the_bound(seed, blocks, in_view, capacity, code):
    rng, config = np.random.default_rng(seed), Config(blocks=blocks, max_in_view=in_view, code=code, field_bits=1)
    law, costs = rng.dirichlet(np.ones(5) * 0.5), best_costs(config)
    bound = law @ costs[knapsack(law, costs, in_view * capacity)]
    unequal = [np.minimum(rng.multinomial(capacity, law, in_view).T, blocks) for _ in range(50)]
    equal = [np.tile(plan(config, law, capacity)[:, None], in_view) for plan in (best_equal, water_fill)]
    assert all(stored.sum(axis=0).max() <= capacity for stored in equal)
    assert min(expected_cost(config, law, stored) for stored in unequal + equal) >= bound - 1e-12


def test_water_filling_is_optimal_when_r_divides_k_and_falls_short_when_not():
    law = mandelbrot_zipf(1000, 1)
    for in_view, short in ((2, False), (4, False), (3, True)):
        config = Config(max_in_view=in_view)
        cost = expected_cost(config, law, np.tile(water_fill(config, law, 320)[:, None], in_view))
        assert (cost > law @ best_costs(config)[knapsack(law, best_costs(config), 320 * in_view)] + 1e-9) == short


def test_no_policy_beats_the_bound_in_a_shell():
    settings = {"view": "shell", "satellites": 48, "planes": 8, "altitude_km": 1200, "users": 60, "max_cycles": 20}
    results = benchmark("leo_coded", preset="tiny", settings=settings, seeds=8, jobs=1)
    assert all(results.difference(name, "bound").high >= 0 for name in results.policies)


def test_users_see_the_highest_satellites_above_the_mask():
    world = world_of("leo_coded", "default")
    elevation = sight(world.positions[:1], *ground_positions(world.audience.places_deg, EPOCH_JD, np.zeros(1)))[1][0]
    highest = np.argsort(-elevation, axis=1)[:, :2]
    assert (world.audience.seen == np.where(np.take_along_axis(elevation, highest, 1) >= 10, highest, -1)).all()
    assert (world.audience.seen < 0).any()


def test_higher_shares_are_filled_first_and_coefficients_take_space():
    shares = np.tile([0.25, 0.5, 1, 0.1, *[0] * 8], (2, 1))
    for settings, expected in (
        ({}, [0, 2, 4, 0]),
        ({"code": "rlnc"}, [0, 1, 4, 0]),
        ({"capacity_blocks": 9}, [1, 2, 4, 0]),
    ):
        world = world_of("leo_coded", **settings)
        files = world.infos["item_ids"][0, :4]
        world.step(shares)
        assert world.stored[files, 0].tolist() == expected


def rank_over_gf4(rows):
    """Gaussian elimination in GF(4), which holds GF(2), in plain Python."""
    times = [[0, 0, 0, 0], [0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]]
    rank = 0
    for column in range(len(rows[0])):
        if pivot := next((row for row in rows if row[column]), None):
            rows = [
                [times[pivot[column]][a] ^ times[row[column]][b] for a, b in zip(row, pivot, strict=True)]
                for row in rows
            ]
            rank += 1
    return rank


@pytest.mark.parametrize(("bits", "seen"), [(1, 4), (1, 6), (2, 4), (2, 3)])
def test_the_modelled_ranks_match_real_elimination_of_random_blocks(bits, seen):
    blocks = np.random.default_rng(0).integers(2**bits, size=(4000, seen, 4)).tolist()
    found = np.bincount([rank_over_gf4(rows) for rows in blocks], minlength=5) / 4000
    assert found == pytest.approx(rank_chances(Config(blocks=4, code="rlnc", field_bits=bits))[seen], abs=0.025)


def test_simulated_decodes_fail_as_modelled_but_whole_files_never():
    settings = {"code": "rlnc", "field_bits": 1, "files": 1, "capacity_blocks": 9}
    decodes = np.prod(1 - 2.0 ** -np.arange(1, 9))
    assert run("leo_coded", "random_coded", "paper", **settings)["hit_ratio"] == pytest.approx(decodes, abs=0.004)
    assert run("leo_coded", "most_popular", "paper", **settings)["hit_ratio"] == 1


def test_overhead_is_under_half_a_percent_below_eight_blocks_for_files_of_ten_kilobytes():
    assert Config(code="rlnc", blocks=7, file_mb=0.01).overhead == pytest.approx(7 * 7 * 8 / 80_000) == 0.0049


@pytest.mark.slow
def test_the_example_rebuilds_a_real_file(tmp_path):
    pytest.importorskip("galois")
    original = ROOT / "pyproject.toml"
    subprocess.run([sys.executable, ROOT / "examples/code_a_file.py", original, tmp_path / "copy"], check=True)
    assert (tmp_path / "copy").read_bytes() == original.read_bytes()


@pytest.mark.parametrize(
    "settings", [{"blocks": 0}, {"max_in_view": 0}, {"capacity_share": -0.1}, {"capacity_blocks": -1}]
)
def test_impossible_settings_name_the_range(settings):
    with pytest.raises(SatCacheError, match=f"{next(iter(settings))}.*must be at least"):
        satcache_env.make("leo_coded", **settings)
