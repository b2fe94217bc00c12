"""Items carry topics, and a user prefers the topics that its history has more than its share of."""

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.demand.zipf import mandelbrot_zipf
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.uav_d2d.config import Config


def draw_preferences(config: Config, rng: np.random.Generator) -> tuple[Array, Array]:
    """The items' topics [item, topic], 0 or 1, and each user's chance of asking for each [user, item]."""
    labelling, ranking, watching = rng.spawn(3)
    topics = 1.0 * (labelling.random((config.items, config.topics)).argsort(axis=1) < config.topics_per_item)
    law = ranking.permutation(mandelbrot_zipf(config.items, config.zipf_exponent))
    return topics, preferences(topics, watching.multinomial(config.history_items, law, config.users))


def preferences(topics: Array, histories: Array) -> Array:
    """`histories` is counts, [user, item]. A log below 0, or of nothing, is taken as 0."""
    seen = histories @ topics
    offered = topics.sum(axis=0)
    ratio = (seen / seen.sum(axis=1, keepdims=True)) / np.maximum(offered / offered.sum(), 1e-300)
    weights = np.log(np.where(ratio > 1 + 1e-9, ratio, 1))
    cosine = weights @ topics.T / np.linalg.norm(topics, axis=1)  # the weights' own length cancels below
    cosine[cosine.sum(axis=1) == 0] = 1  # a history just like the catalogue prefers nothing
    return cosine / cosine.sum(axis=1, keepdims=True)


@compiled
def draw_requests(cumulative: Array, uniform: Array) -> Array:
    """[user, request], from uniform numbers of that shape."""
    items = np.empty(uniform.shape, np.int32)
    for user in range(len(uniform)):
        items[user] = np.searchsorted(cumulative[user], uniform[user] * cumulative[user, -1], side="right")
    return items
