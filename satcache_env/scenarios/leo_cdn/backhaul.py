"""The fibre from each gateway to its point of presence (PoP), where traffic leaves the operator's network."""

from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.geography.clusters import nearest
from satcache_env.geography.places import unit_vectors
from satcache_env.orbits.propagate import EARTH_RADIUS_KM, LIGHT_KM_PER_MS
from satcache_env.scenarios.leo_cdn.config import Config

FIBRE_KM_PER_MS = 2 / 3 * LIGHT_KM_PER_MS


class Backhaul(NamedTuple):
    pops_deg: Array  # [PoP, 2]: latitude and longitude; there may be none
    pop: Array  # [gateway]: the nearest, or -1
    ms: Array  # [gateway]: the round trip to it over fibre, plus `feeder_ms`


def build_backhaul(config: Config, gateways_deg: Array, pops_deg: Array) -> Backhaul:
    pop = np.full(len(gateways_deg), -1)
    fibre_km = np.zeros(len(gateways_deg))
    if len(pops_deg):
        gateways = unit_vectors(gateways_deg)
        pops = unit_vectors(pops_deg)
        pop = nearest(gateways, pops)
        chord = np.linalg.norm(gateways - pops[pop], axis=1)
        great_circle_km = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1))
        fibre_km = config.fibre_stretch * great_circle_km
    return Backhaul(pops_deg, pop, config.feeder_ms + 2 * fibre_km / FIBRE_KM_PER_MS)
