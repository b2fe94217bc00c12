"""Large input: the start of a trace of over 4 GiB, a large gazetteer, and files that are past the limits."""

import gzip
import resource
import subprocess
import sys
import tarfile
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from peer import Turns, peak_gb

from satcache_env.demand.zipf import mandelbrot_zipf
from satcache_env.readers.limits import TABLE_BYTES

ROWS = 2_000_000
PLACES = 200_000
CAP_BYTES = 1 << 30  # on the data of a process that must refuse a file
LOAD = """
import sys, time
from satcache_env.demand.trace import read_trace
started = time.perf_counter()
trace = read_trace(sys.argv[1], None, None, None, int(sys.argv[2]) or None)
print(time.perf_counter() - started, len(trace))
"""


def write_traces(folder: Path) -> tuple[Path, Path]:
    """In Wikimedia's layout: a file of `ROWS` requests, and one that goes on past the limit."""
    items = np.random.default_rng(0).choice(200_000, ROWS, p=mandelbrot_zipf(200_000, 0.8)).tolist()
    rows = "".join(f"{row // 500}\t{item * 7919}\tjpeg\t{item + 900}\t1.85E-4\n" for row, item in enumerate(items))
    header = gzip.compress(b"relative_unix\thashed_path_query\timage_type\tresponse_size\ttime_firstbyte\n")
    packed = gzip.compress(rows.encode(), 1)
    (short := folder / "short.gz").write_bytes(header + packed)
    with (long := folder / "long.gz").open("wb") as file:
        file.write(header)
        for _ in range(TABLE_BYTES // len(rows) + 1):
            file.write(packed)
    return short, long


def loading(path: Path, limit: int) -> list[str]:
    return [sys.executable, "-c", LOAD, str(path), str(limit)]


def load_s(path: Path, limit: int) -> float:
    seconds, requests = subprocess.check_output(loading(path, limit), text=True).split()
    assert int(requests) == ROWS
    return float(seconds)


def start_of_a_trace(folder: Path) -> None:
    short, long = write_traces(folder)
    times = Turns({"short": partial(load_s, short, 0), "long": partial(load_s, long, ROWS)}, 5)
    memory = peak_gb(loading(long, ROWS)) / peak_gb(loading(short, 0))
    print(f"The first {ROWS:,} requests of over 4 GiB load in {times.median('long'):.1f} s.")
    print(
        f"That is {times.ratio('long', 'short'):.2f} times the time of those alone, and {memory:.2f} times the memory."
    )


def inspecting(path: Path) -> tuple[float, subprocess.CompletedProcess[str]]:
    """The whole command, under the cap on memory."""
    cap = partial(resource.setrlimit, resource.RLIMIT_DATA, (CAP_BYTES, CAP_BYTES))
    command = [sys.executable, "-m", "satcache_cli", "inspect", str(path), "--as", "cities"]
    started = time.perf_counter()
    ended = subprocess.run(command, capture_output=True, text=True, preexec_fn=cap)
    return time.perf_counter() - started, ended


def write_geonames(path: Path, count: int) -> Path:
    positions = np.random.default_rng(0).uniform(-80, 80, (count, 2))
    with path.open("w") as file:
        for row, (latitude, longitude) in enumerate(positions):
            name = f'"Town {row}' if row % 1000 == 999 else f"Tówn {row}"
            file.write(f"{row}\t{name}\tTown\tA,Б,丙\t{latitude:.5f}\t{longitude:.5f}\tP\tPPL\tFR\t\t07\t\t\t\t")
            file.write(f"{500 + row}\t\t100\tEurope/Paris\t2020-01-01\n")
    return path


def write_bombs(folder: Path) -> list[Path]:
    """Each unpacks to over 4 GiB, but the last, which has too many elements."""
    placemarks = b"<Placemark><Point><coordinates>1,2</coordinates></Point></Placemark>" * 250_000
    member = tarfile.TarInfo("cities.csv")
    member.size = TABLE_BYTES + len(placemarks)
    rest = gzip.compress(placemarks) * (TABLE_BYTES // len(placemarks) + 1)
    contents = {
        "large.tar.gz": gzip.compress(member.tobuf()) + rest,
        "large.kml.gz": gzip.compress(b'<?xml version="1.0"?><kml>') + rest,
        "crowded.kml": b"<kml>" + b"<a/>" * 25_000_000 + b"</kml>",
    }
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    return [folder / name for name in contents]


def places(folder: Path) -> None:
    usual_s, _ = inspecting(write_geonames(folder / "few.txt", 20))
    seconds, ended = inspecting(write_geonames(folder / "many.txt", PLACES))
    assert f"{PLACES:,}" in ended.stdout, ended.stderr
    print(
        f"Inspecting {PLACES:,} places of GeoNames takes {seconds:.1f} s, {seconds / usual_s:.1f} times as long as 20."
    )
    for path in write_bombs(folder):
        seconds, ended = inspecting(path)
        assert ended.returncode and "limit" in ended.stderr, ended.stderr
        print(f"{path.name} is refused in {seconds:.1f} s, {seconds / usual_s:.1f} times as long, within 1 GiB.")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        start_of_a_trace(Path(folder))
        places(Path(folder))


if __name__ == "__main__":
    main()
