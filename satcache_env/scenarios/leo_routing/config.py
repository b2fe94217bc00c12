"""The settings and presets of leo_routing."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from satcache_env.core.overload import require_carried
from satcache_env.core.settings import InputFile, because
from satcache_env.demand.settings import FROM_TRACE, ReplaySettings

Place = tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-180, le=360)]]


class Config(ReplaySettings):
    rewards = ("own", "team")

    # The constellation
    satellites: int = Field(100, ge=1, le=50_000, description="Satellites of the Walker shell")
    planes: int = Field(10, ge=1, description="Its planes, which share the satellites equally")
    pattern: Literal["star", "delta"] = Field("star", description="star: nodes over 180°, with a seam; delta: 360°")
    phasing: int = Field(
        3, ge=0, description="Walker's F, modulo planes: a plane leads the last by F / planes of a slot"
    )
    altitude_km: float = Field(1050, ge=200, le=40_000, description="Height of the orbits")
    inclination_deg: float = Field(90, ge=1, le=179, description="Inclination of the planes")
    orbits: InputFile | None = Field(None, description="A TLE or OMM file to use in place of the Walker shell")
    shell_inclination_deg: float | None = Field(None, ge=0, le=180, description="Picks a shell of that file")
    shell_altitude_km: float | None = Field(None, gt=0, description="Likewise; with neither, its largest is used")
    polar_cutoff_deg: float = Field(70, ge=0, le=90, description="Latitude above which links between planes are off")
    snapshot_s: float = Field(300, gt=0, description="How long the paths of one moment stay in force")
    failed_share: float = Field(0, ge=0, lt=1, description="Share of the satellites that fail, drawn by the seed")
    failure_s: float = Field(0, ge=0, description="When they fail")

    # The ground
    ground_stations: tuple[Place, ...] = Field(
        ((39.9, 116.4),), min_length=1, description="Latitude,longitude in degrees of each, parted by semicolons"
    )
    elevation_mask_deg: float = Field(10, ge=0, le=90, description="Lowest elevation of a ground link")
    ground_links: Literal["highest", "all"] = Field("highest", description="Which satellites in view a station uses")

    # Links
    request_kb: float = Field(5, ge=0, le=10**9, description="Size of a request")
    item_mb: float = Field(0.1, gt=0, le=10**6, description="Size of an item")
    satellite_rate_mbps: float = Field(50, ge=0.001, description="Rate at which a satellite or a user sends")
    ground_rate_mbps: float = Field(200, ge=0.001, description="Rate at which a ground station sends")
    queueing_ms: float = Field(0.5, ge=0, le=10**6, description="Mean wait at each hop, each way")
    timeout_ms: float = Field(5000, gt=0, le=10**9, description="Delay charged where no path leads to the ground")

    # Caches
    caches: int = Field(10, ge=0, description="Satellites that have a cache")
    capacity_items: int = Field(50, ge=1, le=10**6, description="Size of each, which is LRU")
    placement: Literal["random", "betweenness"] = Field("random", description="By the seed, or the most central")
    fill: Literal["path", "access"] = Field("path", description="Which caches store an item: all on its path, or one")
    admission_power: float = Field(
        0, ge=0, le=100, description="An item is stored with chance (its count / the cache's top count) ^ this"
    )
    on_path_hits: bool = Field(False, description="A cache on the way to the ground answers if it has the item")
    tables: bool = Field(True, description="Send the caches' tables to all satellites")
    table_period_s: float = Field(8000, ge=1, description="Time T between tables")
    table_mb: float = Field(0.1, ge=0, le=10**6, description="Size of a table")

    # Demand
    items: int = Field(1682, ge=1, le=10**7, description="Items on offer; a trace brings its own")
    zipf_exponent: float = Field(2.9, ge=0, le=10, description="z in p ∝ (rank + q)^−z")
    zipf_shift: float = Field(500, ge=0, description="Mandelbrot's shift q")
    access: Literal["place", "random"] = Field(
        "place", description="Where a trace's users ask: above them, or anywhere"
    )
    request_rate_hz: float = Field(0.2, ge=1e-4, le=10**6, description="Requests a second, over all satellites")

    # The episode
    requests: int | None = Field(100_000, ge=1, le=10**8, description="Requests; none is the whole trace, or 100,000")
    max_cycles: int | None = Field(None, ge=1, description="Most steps; none goes on until the requests run out")
    reward: str = Field("own", description="own (the delay that an agent saved), team, or yours")

    @field_validator("ground_stations", mode="before")
    @classmethod
    def _read_places(cls, value: Any) -> Any:
        places = [place.split(",") for place in value.split(";") if place.strip()] if isinstance(value, str) else value
        if not isinstance(places, list | tuple) or any(not isinstance(p, list | tuple) or len(p) != 2 for p in places):
            raise ValueError("must be pairs of latitude and longitude, as in '39.9,116.4;48.1,11.6'")
        return places

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        hop_s = 8 * self.item_mb / min(self.satellite_rate_mbps, self.ground_rate_mbps)
        require_carried("one hop of an item", hop_s, "the timeout", self.timeout_ms / 1000, "the rates, or timeout_ms")
        if self.orbits is None and self.satellites % self.planes:
            raise ValueError(f"satellites={self.satellites} must be a multiple of planes={self.planes}")
        if self.orbits is None and (self.shell_inclination_deg, self.shell_altitude_km) != (None, None):
            raise ValueError("shell_inclination_deg and shell_altitude_km pick a shell of a file; set orbits too")
        return self

    @property
    def episode_requests(self) -> int:
        return self.requests or 100_000

    def unused(self) -> dict[str, str]:
        trace = self.quiet_trace()
        walker = "satellites planes pattern phasing altitude_km inclination_deg"
        stores = "capacity_items placement fill admission_power on_path_hits table_mb"
        return (
            super().unused()
            | because("the orbits file gives the shell", walker, self.orbits)
            | because(FROM_TRACE, "items zipf_exponent zipf_shift", trace)
            | because("there is no trace with users", "access", not (trace and trace.user_count))
            | because("failed_share is 0", "failure_s", not self.failed_share)
            | because("unless a request finds no path, as unreachable_share shows", "timeout_ms", not self.failed_share)
            | because(
                "unless it hides the highest satellite, the only one that ground_links=highest uses",
                "elevation_mask_deg",
                self.ground_links == "highest",
            )
            | because("no tables are sent", "table_mb", not self.tables)
            | because("there are no caches", stores, not self.caches)
        )


PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "paper": {"table_period_s": 2000, "access": "random"},
    "oneweb": {
        "satellites": 648,
        "planes": 18,
        "altitude_km": 1200,
        "inclination_deg": 87.9,
        "table_period_s": 2000,
        "access": "random",
    },
    "tiny": {
        "satellites": 24,
        "planes": 4,
        "phasing": 1,
        "altitude_km": 3000,  # so few satellites see each other and the ground only from this high
        "caches": 4,
        "capacity_items": 8,
        "table_period_s": 400,
        "items": 40,
        "zipf_exponent": 1,
        "zipf_shift": 0,
        "requests": 2000,
        "max_cycles": 150,
    },
}
