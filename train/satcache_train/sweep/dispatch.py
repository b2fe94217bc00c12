"""Sharing a sweep's cells out among the workers, and gathering each cell's episodes."""

from collections.abc import Generator, Sequence
from contextlib import closing
from functools import partial

from satcache_eval.runner.play import grouped
from satcache_eval.runner.processes import Died, Job, Workers
from satcache_train.sweep.grid import Cell
from satcache_train.sweep.worker import Order, Outcome, failure, work

RETRIES = 3
DIED = Outcome(error=f"its worker died {RETRIES + 1} times, perhaps out of memory")


def outcomes_of(cells: Sequence[Cell], workers: Workers) -> Generator[tuple[int, Outcome], None, None]:
    """Each cell's index and outcome, as it finishes. Cells whose shared worker keeps dying then run alone."""
    suspects = yield from _run(cells, _groups(cells, workers), workers)
    if suspects:
        yield from _run(cells, [[index] for index in suspects], workers)


def _groups(cells: Sequence[Cell], workers: Workers) -> list[list[int]]:
    """Cells that are ready to play on the same seeds may share scenes."""
    groups = [[index] for index, cell in enumerate(cells) if not cell.entrant]
    for seeds in dict.fromkeys(tuple(cell.seeds) for cell in cells):
        ready = {index: cell.entrant for index, cell in enumerate(cells) if cell.entrant and tuple(cell.seeds) == seeds}
        groups += map(list, grouped(ready, len(seeds), workers.count))
    return sorted(groups, key=min)


def _run(
    cells: Sequence[Cell], groups: Sequence[list[int]], workers: Workers
) -> Generator[tuple[int, Outcome], None, list[int]]:
    """A group has an order for each seed, and a lone cell one for all. Returns the cells of the groups that died."""
    jobs = []
    members = []
    for group in groups:
        seeds = cells[group[0]].seeds
        order = Order.of([cells[index] for index in group], seeds)
        for own_seeds in [seeds] if len(group) == 1 else [[seed] for seed in seeds]:
            jobs.append(Job(partial(work, order._replace(seeds=own_seeds)), list(order.files)))
            members.append(group)
    unfinished = {index: Outcome() for group in groups for index in group}
    with closing(workers.run(jobs, RETRIES)) as finished:
        for number, result in finished:
            group = members[number]
            if isinstance(result, Died) and len(group) > 1:
                continue
            if isinstance(result, BaseException):
                result = [DIED if isinstance(result, Died) else failure(result)] * len(group)
            for index, part in zip(group, result, strict=True):
                if index in unfinished:
                    unfinished[index] = whole = part._replace(played={**unfinished[index].played, **part.played})
                    if whole.error or len(whole.played) == len(cells[index].seeds):
                        yield index, unfinished.pop(index)
    return list(unfinished)
