"""Where each user can get an item in this slot, and how long each way takes. Agents are the UAVs, then the users."""

from typing import NamedTuple

import numpy as np

from satcache_env.cell.geometry import Crowd, distances, neighbours, on_circle
from satcache_env.cell.radio import TERRAINS, Band, air_loss_db, d2d_loss_db, linear, macro_loss_db
from satcache_env.core.arrays import Array
from satcache_env.core.overload import require_carried
from satcache_env.scenarios.uav_d2d.config import Config


class Sources(NamedTuple):
    """User u's caches are start[u] to start[u + 1], quickest first: so its own is the first."""

    start: Array
    holder: Array  # an agent
    saving_ms: Array  # against `network_ms`, always positive
    network_ms: Array  # [user]: with no cache: from the macro station, or over the UAV's backhaul and then from it
    uav: Array  # [user]: the one that it attaches to, or -1 for the macro station
    uavs: int


def find_sources(config: Config, users: Array, uavs: Array, disturber: Array) -> Sources:
    """`users` and `uavs` are positions. `disturber` names, for each user, the one whose uplink shares its D2D band."""
    uav, network_ms, backhaul_ms = _network(config, users, uavs)
    everyone = np.arange(len(users))
    attached = np.flatnonzero(uav >= 0)
    asker, device, d2d_ms = _devices(config, users, disturber)
    user = np.concatenate([everyone, attached, asker])
    holder = np.concatenate([everyone + len(uavs), uav[attached], device + len(uavs)])
    saving_ms = np.concatenate([network_ms, backhaul_ms[attached], network_ms[asker] - d2d_ms])
    order = np.lexsort((-saving_ms, user))
    order = order[saving_ms[order] > 0]  # a D2D link slower than the network is not used
    start = np.searchsorted(user[order], np.arange(len(users) + 1))
    return Sources(start, holder[order], saving_ms[order], network_ms, uav, len(uavs))


def require_working_links(config: Config) -> None:
    """Users stand at fixed sample places, so that the answer does not depend on a seed."""
    users = Crowd(config.users, config.radius_m, 0, np.random.default_rng(0)).positions
    uavs = on_circle(config.uavs, config.uav_circle_share * config.radius_m, 0)
    with np.errstate(divide="ignore", over="ignore"):
        _, network_ms, _ = _network(config, users, uavs)
    needed_s = config.requests_per_user * float(network_ms.mean()) / 1000
    settings = "the powers, the bandwidths, radius_m, users, item_mbit or requests_per_user"
    require_carried("with no caches, a user's requests of one slot", needed_s, "the slot", config.slot_s, settings)


def _network(config: Config, users: Array, uavs: Array) -> tuple[Array, Array, Array]:
    """Each user's UAV, its delay with no cache, and the part of that which is backhaul."""
    air = (config.uav_height_m, config.carrier_ghz, TERRAINS[config.terrain])
    noise = config.noise_dbm_per_hz
    from_macro = linear(config.macro_power_dbm - macro_loss_db(np.hypot(*users.T)))
    from_uavs = linear(config.uav_power_dbm - air_loss_db(distances(users, uavs), *air))
    heard = np.column_stack([from_macro, from_uavs])
    station = heard.argmax(axis=1)
    signal = heard.max(axis=1)
    sharers = np.bincount(station)[station]
    on_uav = station > 0

    interference = np.maximum(from_uavs.sum(axis=1) - signal, 0)
    by_uav = Band(config.uav_bandwidth_mhz, noise).rate_mbps(sharers, signal, interference)
    access = np.where(on_uav, by_uav, Band(config.macro_bandwidth_mhz, noise).rate_mbps(sharers, signal))
    at_uavs = linear(config.macro_power_dbm - air_loss_db(np.hypot(*uavs.T), *air))
    backhaul = Band(config.backhaul_bandwidth_mhz, noise).rate_mbps(int(on_uav.sum()), at_uavs)
    backhaul_ms = np.append(0, 1000 * config.item_mbit / backhaul)[station]
    return station - 1, 1000 * config.item_mbit / access + backhaul_ms, backhaul_ms


def _devices(config: Config, users: Array, disturber: Array) -> tuple[Array, Array, Array]:
    """Every D2D link: its receiver, its sender and its delay."""
    near = neighbours(users, config.d2d_range_m)
    asker = np.repeat(np.arange(len(users)), np.diff(near.start))
    signal = linear(config.device_power_dbm - d2d_loss_db(near.distance_m))
    interference = linear(config.device_power_dbm - d2d_loss_db(np.hypot(*(users - users[disturber]).T)))
    band = Band(config.d2d_bandwidth_mhz, config.noise_dbm_per_hz)
    rate = band.rate_mbps(int(np.count_nonzero(np.diff(near.start))), signal, interference[asker])
    return asker, near.user, 1000 * config.item_mbit / rate
