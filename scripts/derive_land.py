"""Write satcache_env/geography/land.json from Natural Earth's 1:110m land, as the npm package world-atlas ships it.

npm pack world-atlas@2.0.2 && tar xf world-atlas-2.0.2.tgz && python scripts/derive_land.py package/land-110m.json

The result is a list of polygons. Each is a list of rings of [longitude, latitude]: its outline, and then its lakes.
"""

import json
import sys
from pathlib import Path

import numpy as np

from satcache_env.geography.places import LAND_FILE


def main(source: Path) -> None:
    topology = json.loads(source.read_text())
    scale = topology["transform"]["scale"]
    shift = topology["transform"]["translate"]
    arcs = [np.cumsum(arc, axis=0) * scale + shift for arc in topology["arcs"]]

    def ring(numbers: list[int]) -> list[list[float]]:
        points = np.vstack([arcs[number] if number >= 0 else arcs[~number][::-1] for number in numbers])
        points[:, 0] = np.unwrap(points[:, 0], period=360)  # so that none jumps at the date line
        if abs(points[-1, 0] - points[0, 0]) > 180:  # Antarctica goes right round, and is closed through the pole
            points = np.vstack([points, [points[-1, 0], -90], [points[0, 0], -90]])
        return points.round(1).tolist()

    (land,) = topology["objects"]["land"]["geometries"]
    polygons = (json.dumps([ring(one) for one in polygon], separators=(",", ":")) for polygon in land["arcs"])
    LAND_FILE.write_text("[\n" + ",\n".join(polygons) + "\n]\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
