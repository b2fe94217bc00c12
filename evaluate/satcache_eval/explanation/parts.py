"""From two policies' accounts of the same seeds to the parts of their difference."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from satcache_env import Array
from satcache_eval.explanation.accounts import Account, Totals
from satcache_eval.statistics import Estimate, estimate

ROUNDING = 1e-12  # sums in another order differ by less than this share, which must not pass for a finding
Accounts = Sequence[Sequence[Account]]  # [policy][seed]


class Part(NamedTuple):
    """One part of the difference in mean delay. Each pair is of A and of B, as means over the seeds.

    Attributes:
        by: The way of splitting: "cause", "source", "time", "place" or "popularity".
        name: The part.
        difference_ms: What it adds to B's mean delay less what it adds to A's, paired by seed.
        shares: Its share of the requests.
        adds_ms: What it adds to the mean delay: its summed delay over the number of all requests.
    """

    by: str
    name: str
    difference_ms: Estimate
    shares: tuple[float, float]
    adds_ms: tuple[float, float]

    @property
    def is_clear(self) -> bool:
        """Whether its interval leaves out zero."""
        return self.difference_ms.low > 0 or self.difference_ms.high < 0

    def mean_ms(self, policy: int) -> float:
        """Of its own requests."""
        return self.adds_ms[policy] / (self.shares[policy] or math.nan)


def parts_of(accounts: Accounts) -> list[Part]:
    """Those that no request falls in are left out."""
    if len({one.stretch_ends for own in accounts for one in own}) > 1:
        accounts = [[_in_shares_of_time(one) for one in own] for own in accounts]
    parts = []
    for by in accounts[0][0].by:
        names = list(dict.fromkeys(name for own in accounts for one in own for name in one.by[by].names))
        figures = np.array([[_for_each_request(one, by, names) for one in own] for own in accounts])
        for name, (shares, adds_ms) in zip(names, figures.transpose(3, 2, 0, 1), strict=True):  # each [policy, seed]
            if shares.any():
                is_equal = np.isclose(adds_ms[0], adds_ms[1], rtol=ROUNDING, atol=0)
                difference_ms = estimate(np.where(is_equal, 0, adds_ms[1] - adds_ms[0]))
                parts.append(Part(by, name, difference_ms, _pair(shares), _pair(adds_ms)))
    return parts


def mean_causes_ms(accounts: Sequence[Account]) -> Array:
    """[source, cause]: what the mean delay of a request from each source is made of, over one policy's seeds."""
    adds_ms = np.mean([one.source_causes_ms / requests_in(one) for one in accounts], axis=0)
    shares = np.mean([one.by["source"].requests / requests_in(one) for one in accounts], axis=0)
    return adds_ms / np.where(shares > 0, shares, np.nan)[:, None]


def requests_in(account: Account) -> float:
    return float(account.by["source"].requests.sum())


def _for_each_request(account: Account, by: str, names: Sequence[str]) -> Array:
    """[2, name]: the parts' requests and summed delays, over the number of all requests."""
    totals = account.by[by]
    column_of = {name: column for column, name in enumerate(names)}
    columns = [column_of[name] for name in totals.names]
    sums = [np.bincount(columns, values, len(names)) for values in (totals.requests, totals.delay_ms)]
    return np.array(sums) / requests_in(account)


def _in_shares_of_time(account: Account) -> Account:
    """For episodes that differ in length."""
    _, requests, delay_ms = account.by["time"]
    count = len(requests)
    names = [f"{number / count:.0%} to {(number + 1) / count:.0%} of the episode" for number in range(count)]
    return account._replace(by=account.by | {"time": Totals(names, requests, delay_ms)})


def _pair(values: Array) -> tuple[float, float]:
    first, second = values.mean(axis=1).tolist()
    return first, second
