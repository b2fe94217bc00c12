"""`tuned_rule`: for each scenario, the best short rule that we have found on the features that the learners read.

A rule's `constants` give the value from which tuning starts, and its step. `satcache tune` finds the best by CMA-ES.
"""

from typing import ClassVar

import numpy as np

from satcache_agents.policy import Rule, View
from satcache_env.core.arrays import Array
from satcache_env.scenarios.d2d_social.interface import SHARE_FLOOR
from satcache_env.scenarios.soc_video.interface import share

WAYS = ("ahead", "behind")


def as_scores(values: Array, view: View) -> Array:
    """Into [0, 1], in the same order."""
    values = np.maximum(values, 0)
    return values / (1 + values) * view.feature("valid")


class RingRule(Rule):
    """The delay that a copy here would spare the users of this satellite and of its neighbours, for each byte."""

    constants: ClassVar = {
        "ground": (0.9, 0.12),  # scales the number of hops that cost as much as the ground
        "neighbours": (1.0, 0.2),
        "street": (0.1, 0.1),  # mixed into each zone's rate
        "recent": (0.05, 0.05),  # likewise the satellite's own rate
        "further": (0.5, 0.3),  # for the users beyond the neighbours
        "only_copy": (0.2, 0.3),  # for the whole street, where no other satellite has the item
        "stay": (0.1, 0.08),
    }

    def act(self, view: View) -> Array:
        k = self.k
        count = len(self.contract.agents)
        street = share(view.feature("rate_street"))
        settings, ahead, behind = self.contract.settings, *(view.feature(f"hops_{way}") * count for way in WAYS)
        ground = k["ground"] * settings.link_rate_mbps / settings.feeder_rate_mbps
        ahead, behind = (np.where(hops > count - 0.5, np.inf, hops) for hops in (ahead, behind))

        def rate(place: str) -> Array:
            zone, own = (share(view.feature(f"{kind}_{place}")) for kind in ("zone", "rate"))
            return zone + k["street"] * street + k["recent"] * own

        def spared(near: Array, far: Array, steps: int) -> Array:
            """Hops, for a satellite `steps` away on the side whose nearest other holder is `near`."""
            otherwise = np.minimum(np.minimum(near - steps, far + steps), ground)
            return np.maximum(otherwise - steps, 0)

        value = rate("here") * spared(ahead, behind, 0) + k["only_copy"] * street * ground * np.isinf(ahead)
        for way, near, far in zip(WAYS, (ahead, behind), (behind, ahead), strict=True):
            value += rate(way) * (k["neighbours"] * spared(near, far, 1) + k["further"] * spared(near, far, 2))
        return as_scores(value * (1 + k["stay"] * view.feature("cached")), view)


class UavRule(Rule):
    """A device's own taste, less what another holder already gives it, plus the unmet taste of those it can serve.

    Neighbours that changed their caches at the same time would chase each other, so each device changes only in some
    slots, which it draws by itself.
    """

    constants: ClassVar = {
        "own": (-0.05, 0.08),
        "cell": (-0.05, 0.08),
        "fallback": (0.7, 0.2),
        "unmet": (0.4, 0.15),
        "near": (0.0, 0.08),
        "shared": (0.5, 0.3),  # those near a device probably have its fallback too
        "uav_near": (0.1, 0.1),
        "stay": (0.1, 0.08),
        "changes": (0.6, 0.15),  # the chance of changing in a slot
    }

    def reset(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def act(self, view: View) -> Array:
        k = self.k
        names = ("taste", "rate_own", "rate_cell", "unmet_near", "rate_near")
        taste, own, cell, unmet, near = (view.feature(name) / (1.000001 - view.feature(name)) for name in names)
        fallback = view.feature("fallback")
        cached = view.feature("cached")
        uav = view.feature("uav") > 0
        device = (taste + k["own"] * own + k["cell"] * cell) * (1 - k["fallback"] * fallback)
        device += (k["unmet"] * unmet + k["near"] * near) * (1 - k["shared"] * fallback)
        value = np.where(uav, unmet + k["uav_near"] * near, device) * (1 + k["stay"] * cached)
        waiting = ~uav & (self.rng.random((len(value), 1)) > k["changes"])
        return np.maximum(as_scores(value, view), waiting * cached)


class SocialRule(Rule):
    """A forecast of the item's rate, less the part that devices or the other tier of stations would serve anyway."""

    constants: ClassVar = {
        "fast": (0.1, 0.1),
        "here": (0.3, 0.2),
        "slow": (0.0, 0.15),
        "age": (-0.7, 0.4),
        "liking": (0.7, 0.5),
        "social": (0.5, 0.5),
        "influence": (0.3, 0.3),
        "covered_small": (0.5, 0.15),
        "covered_macro": (0.9, 0.15),
        "stay": (0.1, 0.1),
    }

    def act(self, view: View) -> Array:
        k = self.k

        def rate(name: str) -> Array:
            return np.expm1(view.feature(name) * np.log1p(1 / SHARE_FLOOR)) * SHARE_FLOOR

        counted = rate("mid_cell") + k["here"] * rate("mid_here") + k["fast"] * rate("fast_cell")
        counted += k["slow"] * rate("slow_cell")
        forecast = counted * np.exp(
            sum(k[name] * view.feature(name) for name in ("age", "liking", "social", "influence"))
        )
        covered = np.where(view.feature("macro") > 0, k["covered_macro"], k["covered_small"]) * view.feature("covered")
        return as_scores(forecast * (1 - covered) * (1 + k["stay"] * view.feature("cached")), view)


class CodedRule(Rule):
    """By rank: the top files whole, the more of them the more users see one satellite, and 1 / R of each after that."""

    constants: ClassVar = {
        "whole": (0.02, 0.03),  # the share of the cache for whole files where every user sees R satellites
        "whole_alone": (0.8, 0.2),  # and what is added to it where each sees only this one
        "power": (1.0, 0.3),
    }

    def act(self, view: View) -> Array:
        k = self.k
        config = self.contract.settings
        rank = view.feature("rank")
        files = view.infos["room"][:, None] / config.blocks  # that one cache can hold whole
        place = rank / np.maximum(1 - rank, 1e-9) * np.maximum(files * config.max_in_view, 1)  # 0 for the top file
        alone = 1 - view.feature("partners")
        whole = place + 0.5 < files * (k["whole"] + k["whole_alone"] * alone ** abs(k["power"]))
        blocks = np.where(whole, config.blocks, -(-config.blocks // config.max_in_view))
        return (blocks - 0.4 * rank) / config.blocks * view.feature("valid")  # higher shares are filled first
