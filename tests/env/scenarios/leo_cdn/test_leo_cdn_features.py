"""What a satellite of leo_cdn observes, and what it must not."""

import copy

import numpy as np
from helpers import random_actions, world_of
from plain_leo_cdn import Plain

from satcache_env.scenarios.leo_cdn.features import FEATURES, RATES, rate_of


def test_a_rate_feature_is_the_broadcast_share_times_the_requests_along_the_ground_track():
    world, counts = world_of("leo_cdn", counts_half_life_s=1e11, counts_period_s=300), np.zeros((500, 3))
    zeros = np.zeros((24, world.contract.candidates))
    for step in range(8):
        world.step(zeros)
        np.add.at(counts, (world.served.slot.item, world.ground.region[world.served.slot.city]), step < 5)
    twin, expected = copy.deepcopy(world), []
    for _ in range(10):  # ten minutes, in which each city shares its requests among the satellites that it sees
        graph = Plain(twin)
        sees = np.isfinite([[graph.slant(s, up) for up in twin.ground.cities] for s in range(24)])
        expected.append(
            sees / sees.sum(axis=0) * 100 * twin.scene.constellation.now.shares @ np.eye(3)[twin.ground.region]
        )
        twin.step(zeros)
    valid = world.items >= 0
    for name, slots in (("rate_now", 1), ("rate_2min", 2), ("rate_10min", 10)):
        rates = np.einsum("sr,scr->sc", np.mean(expected[:slots], axis=0), (counts / counts.sum(axis=0))[world.items])
        np.testing.assert_allclose(
            rate_of(world.observations[..., FEATURES.index(name)])[valid], rates[valid], rtol=2e-3, atol=1e-6
        )


def test_features_hold_only_what_a_satellite_knows():
    """Satellite 0 sees the same whatever is true of the rest, until a message tells it."""
    world, rng = world_of("leo_cdn", "default", max_cycles=30, load_age_s=180), np.random.default_rng(0)
    for _ in range(17):
        world.step(random_actions(world.contract, rng))
    here = int(np.argmax((world.items >= 0).sum(axis=1)))

    def seen(change):
        twin = copy.deepcopy(world)
        change(twin)
        twin._observe(np.zeros(len(twin.served.delay_ms)))
        return twin.observations[here]

    def flip(satellites):
        def change(twin):
            for satellite in satellites:
                twin.caches.holders[:, satellite >> 6] ^= np.uint64(1 << (satellite & 63))
                twin.caches.tokens[satellite] = 0

        return change

    def unknown_demand(twin):
        twin.audience.catalogues.chance[:] = 0
        twin.audience.catalogues.item_at[:] = 0
        twin.counts.unsent = [0 * pairs for pairs in twin.counts.unsent]
        for loads in twin.loads.reports.on_the_way:
            loads[:] = 9

    usual, near = seen(lambda twin: None), {way[1] for way in Plain(world).near(here)}
    assert world.counts.unsent and len(near) == 12
    np.testing.assert_array_equal(seen(flip(set(range(288)) - {here, *map(int, near)})), usual)
    np.testing.assert_array_equal(seen(unknown_demand), usual)
    changed = (seen(flip(map(int, near))) != usual).any(axis=0)
    assert [name for name, differs in zip(FEATURES, changed, strict=True) if differs] == list(FEATURES[17:21])
    assert usual[:, [FEATURES.index(name) for name in RATES]].any()
