"""Each slot's requests and their access satellites. The seed fixes all of it, and no policy can touch it."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.demand.slots import Slots
from satcache_env.geography.clusters import nearest
from satcache_env.geography.places import unit_vectors
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.leo_cdn.catalogue import Catalogues, draw_sizes
from satcache_env.scenarios.leo_cdn.config import UNITS, Config
from satcache_env.scenarios.leo_cdn.constellation import InView, Moment, in_view
from satcache_env.scenarios.leo_cdn.ground import Ground
from satcache_env.scenarios.leo_cdn.network import slant_ms

if TYPE_CHECKING:
    from satcache_env.readers import Trace


class Slot(NamedTuple):
    """One slot's requests in time order; each is [request]."""

    item: Array
    city: Array  # for a trace's user, the nearest
    satellite: Array  # -1 where none is in view
    access_ms: Array  # the round trip to it, with `radio_ms`


def with_users_of(trace: "Trace | None", ground: Ground) -> Ground:
    """Where a trace says where its users live, the map weighs each city by how many of them it is the nearest to."""
    if trace is None or trace.places_deg is None:
        return ground
    users = np.bincount(nearest(unit_vectors(trace.places_deg), ground.cities), minlength=len(ground.weight))
    return ground._replace(weight=users / users.sum())


class Audience:
    def __init__(self, config: Config, plan: Slots, items: int, ground: Ground, rng: np.random.Generator) -> None:
        self.config = config
        self.trace = plan.trace
        self.ground = ground
        sizing, listing, housing, self.rng, self.attaching = rng.spawn(5)
        self.sizes = draw_sizes(config, items, sizing)
        self.home = np.arange(len(ground.cities))  # each asker's city
        self.catalogues = None if plan.trace else Catalogues(config, ground.regions, plan.slots, listing)
        if (trace := plan.trace) is None:
            return
        if trace.sizes is not None and trace.sizes.any():  # only their ratios are kept
            self.sizes = np.clip(np.rint(trace.sizes * (UNITS / trace.sizes.mean())), 1, 2**30).astype(np.int32)
        if trace.places_deg is not None:
            self.places = unit_vectors(trace.places_deg)
            self.home = nearest(self.places, ground.cities)
        elif trace.user_count:
            self.home = housing.choice(len(ground.weight), trace.user_count, p=ground.weight)

    def prepare(self, slot: int, moment: Moment) -> None:
        """Call it once for each slot, in order, before `draw`. True popularity is then that of this slot."""
        if self.catalogues:
            self.region_shares = np.bincount(self.ground.region, moment.shares, self.ground.regions)
            self.catalogues.advance(slot, self.region_shares)

    def draw(self, slot: int, moment: Moment) -> Slot:
        count = self.config.requests_per_slot
        trace = self.trace
        catalogues = self.catalogues
        askers = self.rng.permutation(np.arange(len(moment.shares)).repeat(self.rng.multinomial(count, moment.shares)))
        if catalogues:
            items = catalogues.draw(self.ground.region[askers])
            if catalogues.flash_requests:
                shares = moment.shares * (self.ground.region == catalogues.flash_region)
                crowd = self.rng.choice(len(shares), catalogues.flash_requests, p=shares / shares.sum())
                order = self.rng.permutation(count + len(crowd))
                askers = np.append(askers, crowd)[order]
                items = np.append(items, catalogues.draw_flash())[order]
        elif trace:
            rows = slice(slot * count, (slot + 1) * count)
            items = trace.items[rows]
            askers = askers[: len(items)] if trace.users is None else trace.users[rows]
        view = moment.view
        places = self.ground.cities
        place = self.home[askers]
        if trace and trace.places_deg is not None:
            distinct, place = np.unique(askers, return_inverse=True)
            view = in_view(self.places[distinct], moment.beams)
            places = self.places[distinct]
        uniform = self.attaching.random(len(items))
        satellite, range_ms = _attach(view, places, place, moment.positions, uniform)
        drawn = Slot(items, self.home[askers], satellite, range_ms + self.config.radio_ms)
        if not self.config.countries:
            return drawn
        kept = self.ground.chosen[drawn.city]  # so they are the very requests that those countries make in the world
        return Slot(*(column[kept] for column in drawn))

    def true_demand(self, expected: Array) -> Array:
        """Expected requests by region as requests by catalogue, with the coming slot's flash crowd among them."""
        assert self.catalogues
        usual = self.region_shares[self.catalogues.flash_region] * self.config.requests_per_slot
        return self.catalogues.by_catalogue(expected, self.catalogues.flash_requests / max(usual, 1e-9))


@compiled
def _attach(view: InView, places: Array, place: Array, positions: Array, uniform: Array) -> tuple[Array, Array]:
    """Each request goes to a random satellite among those in view."""
    satellite = np.full(len(place), -1, np.int32)
    access_ms = np.zeros(len(place))
    for request, own in enumerate(place):
        count = view.start[own + 1] - view.start[own]
        if count > 0:
            satellite[request] = view.satellite[view.start[own] + int(uniform[request] * count)]
            access_ms[request] = slant_ms(positions[satellite[request]], places[own])
    return satellite, access_ms
