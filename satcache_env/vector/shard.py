"""A share of a vector's worlds, stepped in this process or in a helper process.

Helpers are processes because a step returns to Python too often for threads to gain. They are started as plain
commands, so a user's script needs no `__main__` guard, and they end when their connection closes.
"""

import os
import select
import signal
import socket
import subprocess
import sys
import time
import weakref
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from multiprocessing.connection import Connection
from typing import Any

import cloudpickle

from satcache_env.core.arrays import Array
from satcache_env.core.varied import VariedWorld, drawn_in, restarted
from satcache_env.core.world import BatchedStep, World
from satcache_env.errors import SatCacheError
from satcache_env.plugins import packed, unpacked
from satcache_env.vector.shared import PAGES, SPARE, Pages

KEEP = -1  # in place of a seed, for a world that is not to be reset
STAY_AWAKE_S = 0.002  # a core that goes idle between messages is slow to wake, and comes back with a cold cache


def fields(world: World) -> dict[str, Array]:
    return {"observations": world.observations, **world.infos}


class Shard:
    """Its methods write into `out`, which has a row for each of its worlds under each key."""

    def __init__(self, worlds: Sequence[World]) -> None:
        self.worlds = list(worlds)

    @cached_property
    def _batch(self) -> tuple[BatchedStep | None, list[World]]:
        """It holds until a world is reset."""
        running = [world.current if isinstance(world, VariedWorld) else world for world in self.worlds]
        return running[0].batched_step(running), running

    def reset(self, seeds: Sequence[int | None], settings: Sequence[Mapping[str, Any]]) -> None:
        vars(self).pop("_batch", None)
        for row, seed in enumerate(seeds):
            if seed != KEEP:
                self.worlds[row] = restarted(self.worlds[row], seed, settings[row])

    def step(self, actions: Array, out: dict[str, Array]) -> None:
        if any(world.done for world in self.worlds):
            vars(self).pop("_batch", None)
        elif step_all := self._batch[0]:
            step_all(actions, out)
            for row, world in enumerate(self._batch[1]):
                world.last_actions = actions[row]
                world.cycle += 1
            out["truncations"][:] = [[world.done] for world in self.worlds]
            return
        for row, world in enumerate(self.worlds):
            own = {key: values[row] for key, values in out.items()}
            if world.done:
                world.reset()
                out["rewards"][row] = out["truncations"][row] = 0
            else:
                out["rewards"][row] = world.step_checked(actions[row], own)
                out["truncations"][row] = world.done
            for key, values in fields(world).items():  # now, while they are in the processor's cache
                if values is not own[key]:
                    own[key][...] = values

    def show(self, out: dict[str, Array]) -> None:
        for row, world in enumerate(self.worlds):
            for key, values in fields(world).items():
                out[key][row] = values

    def collect(self, what: str) -> list[Any]:
        """The worlds themselves, their drawn settings, or what their method of this name returns."""
        if what == "drawn":
            return [drawn_in(world) for world in self.worlds]
        return self.worlds if what == "worlds" else [getattr(world, what)() for world in self.worlds]


def _receive(connection: Connection) -> Any:
    ready = select.poll()
    until = time.perf_counter() + STAY_AWAKE_S
    ready.register(connection, select.POLLIN)
    while not ready.poll(0) and time.perf_counter() < until:
        os.sched_yield()
    return connection.recv()


class Helper:
    """A `Shard` in another process. It reads its `rows` of the spare page's actions, and writes those of a page."""

    def __init__(self, worlds: Sequence[World], pages: Pages, rows: slice) -> None:
        near, far = socket.socketpair()
        with far:
            descriptors = far.fileno(), pages.descriptor
            code = f"from {__name__} import serve; serve{descriptors}"
            variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1"}
            process = subprocess.Popen([sys.executable, "-c", code], pass_fds=descriptors, env=variables)
        self.connection = Connection(near.detach())
        self.asked = False
        self.close = weakref.finalize(self, _stop, process, self.connection, os.getpid())
        self.connection.send(packed((list(worlds), pages.layout, rows)))

    def ask(self, command: str, argument: Any = None) -> None:
        if self.asked or not self.close.alive:
            raise SatCacheError("this vector was closed, or interrupted in the middle of a call; make a new one")
        self.asked = True
        self.connection.send((command, argument))

    def wait(self) -> Any:
        try:
            answer = _receive(self.connection)
        except (EOFError, OSError):
            raise SatCacheError("a helper process of this vector has died; make a new one, or use workers=1") from None
        self.asked = False
        if isinstance(answer, Exception):
            raise answer
        return answer


def _stop(process: subprocess.Popen[bytes], connection: Connection, owner: int) -> None:
    connection.close()
    if os.getpid() == owner:  # and not a fork of it
        process.kill()
        process.wait()


def serve(socket_descriptor: int, memory_descriptor: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the owner to handle
    connection = Connection(socket_descriptor)
    with suppress(EOFError, ConnectionError), unpacked(connection.recv()) as (worlds, layout, rows):
        shard = Shard(worlds)
        pages = Pages(layout, memory_descriptor)
        own = [{key: values[rows] for key, values in pages.arrays(page).items()} for page in range(PAGES + 1)]
        while True:
            command, argument = _receive(connection)
            answer: Any = None
            try:
                if command == "step":
                    shard.step(own[SPARE]["actions"].copy(), own[argument])
                elif command == "reset":
                    shard.reset(*argument)
                    shard.show(own[SPARE])
                else:
                    answer = shard.collect(command)
            except Exception as error:
                answer = error
            connection.send_bytes(cloudpickle.dumps(answer))  # a world's class may be a script's own
