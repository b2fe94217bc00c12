"""Users in a round cell with its macro station at the origin. Positions are [..., 2], in metres."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from satcache_env.core.arrays import Array

EARTH_RADIUS_M = 6_371_000
TURN_RAD = 0.5  # σ of a walker's change of heading in a slot


class Neighbours(NamedTuple):
    """User u's are start[u] to start[u + 1], nearest first."""

    start: Array
    user: Array
    distance_m: Array


class Crowd:
    """Users who start uniform over the cell, and walk `step_m` in each slot."""

    def __init__(self, users: int, radius_m: float, step_m: float, rng: np.random.Generator) -> None:
        self.radius_m = radius_m
        self.step_m = step_m
        self.rng = rng
        outward, around, self.heading = (rng.random((users, 3)) * [1, 2 * np.pi, 2 * np.pi]).T
        self.positions = radius_m * np.sqrt(outward)[:, None] * _direction(around)

    def walk(self) -> None:
        """One who would leave the cell stays and turns round, which keeps the crowd uniform."""
        moved = self.positions + self.step_m * _direction(self.heading)
        outside = np.hypot(*moved.T) > self.radius_m
        self.positions = np.where(outside[:, None], self.positions, moved)
        self.heading = self.heading + np.pi * outside + TURN_RAD * self.rng.standard_normal(len(moved))


def _direction(angle: Array) -> Array:
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1)


def on_circle(count: int, radius_m: float, turned_rad: float = 0) -> Array:
    return radius_m * _direction(turned_rad + 2 * np.pi * np.arange(count) / max(count, 1))


def on_the_map(places_deg: Array, radius_m: float) -> Array:
    """Metres east and north of the places' middle, shrunk if need be so that all are inside the cell."""
    latitude, longitude = np.radians(places_deg).T
    east = np.angle(np.exp(1j * longitude) * np.exp(1j * longitude).mean().conj()) * np.cos(latitude.mean())
    positions = EARTH_RADIUS_M * np.column_stack([east, latitude - latitude.mean()])
    return positions * (radius_m / max(np.hypot(*positions.T).max(), radius_m))


def distances(users: Array, stations: Array) -> Array:
    """[user, station]"""
    return np.sqrt((users[:, :1] - stations[:, 0]) ** 2 + (users[:, 1:] - stations[:, 1]) ** 2)


def neighbours(positions: Array, range_m: float) -> Neighbours:
    pairs = KDTree(positions, balanced_tree=False, compact_nodes=False).query_pairs(range_m, output_type="ndarray")
    own, other = np.concatenate([pairs, pairs[:, ::-1]]).T
    distance = np.hypot(*(positions[own] - positions[other]).T)
    order = np.argsort(own + distance / (2 * range_m or 1))  # by user, then by distance
    return Neighbours(np.searchsorted(own[order], np.arange(len(positions) + 1)), other[order], distance[order])
