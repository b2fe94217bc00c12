"""The settings of leo_cdn."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from satcache_env.caching.eviction import known_caching
from satcache_env.core.settings import InputFile, because
from satcache_env.demand.settings import FROM_TRACE, ReplaySettings
from satcache_env.errors import unknown
from satcache_env.readers import TABLES, columns_by_table
from satcache_env.scenarios.leo_cdn.walkers import ALL, Walker, as_text, walkers_in
from satcache_env.shaping.settings import listed_names
from satcache_env.stored import in_seconds

BROADCASTS = ("counts", "offers", "loads")
ROUTE_FEATURES = ("expected_load", "miss_load_fast", "miss_load_slow", "route_delay", "route_hops", "gateway_id")
FILTER_SETTINGS = ("admit_misses", "admit_copy_misses", "admit_thrift", "admit_half_life_s")
UNITS = 8  # sizes are whole numbers, of which an item of mean size has this many


class Config(ReplaySettings):
    rewards = ("team", "own", "difference", "marginal")
    extra_features = ROUTE_FEATURES

    # The constellation
    satellites: int = Field(288, ge=1, le=20_000, description="Satellites of the Walker delta shell")
    planes: int = Field(18, ge=1, description="Its planes, which share the satellites equally")
    phasing: int = Field(1, ge=0, description="Walker's F, modulo planes")
    altitude_km: float = Field(1200, ge=200, le=40_000, description="Height of the orbits")
    inclination_deg: float = Field(53, ge=1, le=179, description="Inclination of the planes")
    shells: str | None = Field(
        None, description="all shells of orbits; or, in place of the one above, several such as 53:1584/72/1@550"
    )
    orbits: InputFile | None = Field(None, description="A TLE or OMM file to use in place of the Walker shell")
    shell_inclination_deg: float | None = Field(None, ge=0, le=180, description="Picks a shell of that file")
    shell_altitude_km: float | None = Field(None, gt=0, description="Likewise; with neither, its largest is used")
    polar_cutoff_deg: float = Field(70, ge=0, le=90, description="Latitude above which links between planes are off")
    elevation_mask_deg: float = Field(25, ge=0, le=89, description="Lowest elevation of a link to a user or a gateway")
    failed_share: float = Field(0, ge=0, lt=1, description="Share of the satellites that are dead, drawn by the seed")

    # Gateways and links
    gateways: InputFile | None = Field(None, description="A table of latitude, longitude and maybe capacity")
    gateway_count: int = Field(16, ge=1, le=10_000, description="Gateways to spread over the cities, with no table")
    gateway_gbps: float = Field(125, gt=0, description="Rate of each gateway for which no table gives one")
    outage_share: float = Field(0, ge=0, lt=1, description="Share of the time for which a gateway is down")
    outage_s: float = Field(900, gt=0, description="Mean length of an outage")
    link_gbps: float = Field(100, gt=0, description="Rate of a laser link, each way")
    downlink_gbps: float | None = Field(None, gt=0, description="Rate from a satellite to its users; none has no limit")
    queueing_ms: float = Field(10, ge=0, le=10**6, description="Wait at a link or gateway that is half loaded")
    origin_ms: float = Field(40, ge=0, le=10**6, description="Round trip from a PoP, or else a gateway, to the origin")
    timeout_ms: float = Field(1000, gt=0, le=10**7, description="Charged to a request that is dropped, or has no path")

    # Points of presence, and fixed delays
    pops: InputFile | None = Field(None, description="A table of the latitude and longitude of points of presence")
    pop_count: int = Field(0, ge=0, le=10_000, description="PoPs to spread over the cities, with no table")
    gateways_at_pops: bool = Field(False, description="Whether to add a gateway at each PoP")
    fibre_stretch: float = Field(1.5, ge=0, le=100, description="Length of fibre to a PoP, over the great circle")
    pop_cache_items: int = Field(0, ge=0, le=10**8, description="LRU cache at each PoP, in items of mean size")
    assumed_pop_hit_ratio: float = Field(
        0, ge=0, le=1, description="Share of their misses that satellites expect PoPs to serve, in weighing the ground"
    )
    # The sum of these two is fitted to Starlink, and its halving is assumed.
    radio_ms: float = Field(9.1, ge=0, le=10**6, description="Fixed round-trip cost of a user's link")
    feeder_ms: float = Field(9.1, ge=0, le=10**6, description="Fixed round-trip cost of a gateway's link")

    # Users and content
    cities: InputFile | None = Field(None, description="A table of latitude, longitude, maybe population and language")
    countries: tuple[str, ...] = Field((), description="Keeps only the requests from these, such as NG,KE")
    population_power: float = Field(0.5, ge=0, le=2, description="A city's demand follows its population to this power")
    daily_swing: float = Field(0.7, ge=0, le=1, description="How far above its mean a city's demand is at 20:00")
    knows_daily_curve: bool = Field(True, description="Whether the forecasts follow that swing, or a city's mean")
    regions: int = Field(12, ge=1, le=64, description="The commonest languages, each with a catalogue of its own")
    regional_share: float = Field(0.7, ge=0, le=1, description="Share of requests for the region's own catalogue")
    items: int = Field(
        60_000, ge=1, le=10**8, description="Items on offer, over all catalogues; a trace brings its own"
    )
    zipf_exponent: float = Field(0.9, ge=0, le=10, description="Of each catalogue's law")
    item_gb: float = Field(2.5, gt=0, description="The content that an item of mean size stands for")
    size_spread: float = Field(0.5, ge=0, le=2, description="σ of the log of an item's size")
    new_items_per_hour: float = Field(0.02, ge=0, le=10, description="New items in an hour, as a share of all")
    flash_crowds_per_hour: float = Field(0, ge=0, le=60, description="How often one region rushes to a few new items")
    flash_share: float = Field(0.15, ge=0, le=10, description="A flash crowd's requests, over requests_per_slot")
    flash_s: float = Field(900, gt=0, description="How long one lasts")

    # Caches
    capacity_items: int = Field(400, ge=0, le=10**6, description="Cache of each satellite, in items of mean size")
    writes_per_day: float = Field(3.6, ge=0, le=10**6, description="How many times its capacity a cache may write")
    caching: str = Field(
        "agent", description="agent follows the item rows; or an eviction algorithm's name, starcdn, or placement"
    )
    admission: Literal["all", "second_hit"] = Field(
        "all", description="second_hit puts a filter before the eviction algorithm or starcdn"
    )
    admit_misses: int = Field(2, ge=1, le=100, description="Misses at which it admits an item from the ground")
    admit_copy_misses: int = Field(12, ge=1, le=100, description="Likewise, for an item that a neighbour serves")
    admit_thrift: float = Field(0.5, ge=0, le=100, description="Both rise by this share as the tokens run out")
    admit_half_life_s: float = Field(14_400, gt=0, description="Time between halvings of its counts of misses")
    ageing_s: float = Field(3600, gt=0, description="Time between halvings of the counts of lfu and gdsf")
    directory_hops: int = Field(2, ge=0, le=2, description="How far a satellite knows, and uses, the others' caches")
    tile: int = Field(3, ge=2, le=3, description="starcdn's colours repeat in tiles of this many satellites each way")
    cached_rows: int = Field(16, ge=1, le=10**4, description="Cached items that an observation shows")
    missed_rows: int = Field(12, ge=0, le=10**4, description="Items just served from elsewhere that it shows")
    prefetch_rows: int = Field(8, ge=0, le=10**4, description="Items that it offers for prefetching")

    # Routing and messages
    routing: Literal["agent", "nearest", "reactive", "smoothed", "optimal"] = Field(
        "agent", description="agent follows the gateway rows, or smoothed if they are zero; the others are rules"
    )
    smoothing_s: float = Field(7200, gt=0, description="Half-life of the gateways' costs that smoothed averages")
    softness_ms: float = Field(3, gt=0, description="Temperature of its softmax")
    load_age_s: float = Field(60, gt=0, le=10**6, description="Age of the oldest traffic in a gateway's reported load")
    counts_period_s: float = Field(120, gt=0, le=10**6, description="Time between broadcasts of the request counts")
    counts_half_life_s: float = Field(7200, ge=1, description="Memory of those counts")
    broadcasts: tuple[str, ...] = Field(BROADCASTS, description="The messages that agents receive, parted by commas")
    object_mb: float = Field(1, gt=0, description="Size of the real objects that messages list, for signalling_gb")

    # The episode
    slot_s: float = Field(60, ge=1, le=3600, description="Length of a slot")
    requests_per_slot: int = Field(6000, ge=1, le=10**7, description="Requests in a slot, over the whole Earth")
    max_cycles: int | None = Field(2160, ge=1, le=10**7, description="Slots; none is the whole trace, or else 1,000")
    warmup_share: float = Field(1 / 3, ge=0, lt=1, description="Share of the slots left out of the metrics")
    reward: str = Field(
        "team", description="team, own (its users' saving), difference, marginal (for cache and routes), or yours"
    )

    @classmethod
    def migrated(cls, values: Mapping[str, Any]) -> Mapping[str, Any]:
        return in_seconds(values, cls.model_fields["slot_s"].default)

    @field_validator("shells", mode="before")
    @classmethod
    def _known_shells(cls, shells: Any) -> str | None:
        return as_text(shells)

    @field_validator("caching")
    @classmethod
    def _known_caching(cls, caching: str) -> str:
        return known_caching(caching, own=("starcdn", "placement"))

    @field_validator("broadcasts", "countries", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        return listed_names(value)

    @field_validator("broadcasts")
    @classmethod
    def _known_broadcasts(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in set(names) - set(BROADCASTS):
            raise unknown("broadcast", name, BROADCASTS)
        if "counts" in names:  # a satellite draws its own offers from them
            names += ("offers",)
        return tuple(name for name in BROADCASTS if name in names)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.orbits is None and self.shells == ALL:
            raise ValueError("shells=all takes every shell of a file; set orbits too, or list Walker shells")
        if self.orbits is None and self.shells is None and self.satellites % self.planes:
            raise ValueError(f"satellites={self.satellites} must be a multiple of planes={self.planes}")
        if self.orbits is None and self.picks_a_shell:
            raise ValueError("shell_inclination_deg and shell_altitude_km pick a shell of a file; set orbits too")
        for key in ("gateways_at_pops", "pop_cache_items"):
            if getattr(self, key) and not self.has_pops:
                raise ValueError(f"{key} needs a PoP, and there is none; set pops or pop_count, or {key}=0")
        if self.trace is None and self.items <= self.regions:
            raise ValueError(f"items={self.items} must be above regions={self.regions}, so that no catalogue is empty")
        return self

    def unused(self) -> dict[str, str]:
        trace = self.quiet_trace()
        walker = "satellites planes phasing altitude_km inclination_deg"
        demand = "daily_swing regional_share items zipf_exponent new_items_per_hour flash_crowds_per_hour"
        if self.orbits:
            inclinations_deg = [self.shell_inclination_deg or (90 if self.shells else 53)]
        else:
            inclinations_deg = [shell.inclination_deg for shell in self.walkers()]
        top_deg = max(90 - abs(90 - inclination) for inclination in inclinations_deg)
        of_a_trace = super().unused()
        if any(map(self.columns_of, TABLES)):
            of_a_trace.pop("columns", None)
        return (
            of_a_trace
            | because("shells gives the constellation", walker, self.shells)
            | because("the orbits file gives the shell", walker, self.orbits)
            | because("one shell of the orbits file is picked", "shells", self.picks_a_shell)
            | because("unless the orbits reach that latitude", "polar_cutoff_deg", self.polar_cutoff_deg > top_deg)
            | because("the table gives the gateways", "gateway_count", self.gateways)
            | because("the table gives the PoPs", "pop_count", self.pops)
            | because("there are no PoPs; set pops or pop_count", "fibre_stretch", not self.has_pops)
            | because("pop_cache_items is 0", "assumed_pop_hit_ratio", not self.pop_cache_items)
            | because("outage_share is 0", "outage_s", not self.outage_share)
            | because("there are no flash crowds", "flash_share flash_s", trace or not self.flash_crowds_per_hour)
            | because(FROM_TRACE, demand, trace)
            | because("the demand has no daily curve", "knows_daily_curve", trace or not self.daily_swing)
            | because("the trace gives the sizes", "size_spread", trace and trace.sizes is not None)
            | because("unless caching is an eviction algorithm or starcdn", "admission", not self.caches_each_request)
            | because("unless a cache has admission=second_hit", " ".join(FILTER_SETTINGS), not self.filters)
            | because("unless caching is lfu or gdsf", "ageing_s", self.caching not in ("lfu", "gdsf"))
            | because("unless caching=starcdn", "tile", self.caching != "starcdn")
            | because(
                "unless routing=smoothed, as for most baselines, or gateway rows are zero",
                "smoothing_s softness_ms",
                self.routing_rule != "smoothed" and self.reward != "difference",
            )
        )

    def columns_of(self, table: str) -> str | None:
        return columns_by_table(self.columns, [own for own in TABLES if getattr(self, own)]).get(table)

    def walkers(self) -> list[Walker]:
        """The shells, where there is no file of orbits."""
        if self.shells:
            return walkers_in(self.shells)
        return [Walker(**self.model_dump(include=set(Walker.model_fields)))]

    def slots_in(self, seconds: float) -> int:
        """The nearest whole number of them, and at least one."""
        return max(round(seconds / self.slot_s), 1)

    @property
    def routing_rule(self) -> str:
        """The setting `routing`, except that a discrete action has no room for routes."""
        return "smoothed" if self.routing == "agent" and self.interface == "discrete" else self.routing

    @property
    def caches_each_request(self) -> bool:
        return self.caching not in ("agent", "placement")

    @property
    def filters(self) -> bool:
        """Whether a filter of admission stands before the caches."""
        return self.admission != "all" and self.caches_each_request

    @property
    def has_pops(self) -> bool:
        return bool(self.pops or self.pop_count)

    @property
    def assumed_origin_ms(self) -> float:
        """What a satellite expects a miss to add beyond the PoP. It cannot see into the PoP's cache."""
        if self.pop_cache_items:
            return self.origin_ms * (1 - self.assumed_pop_hit_ratio)
        return self.origin_ms

    @property
    def picks_a_shell(self) -> bool:
        return (self.shell_inclination_deg, self.shell_altitude_km) != (None, None)

    @property
    def takes_all_shells(self) -> bool:
        """Of the list, or of the file of orbits."""
        return bool(self.shells) and not self.picks_a_shell

    @property
    def gbps_per_unit(self) -> float:
        """The rate of one unit of size in each slot."""
        return 8 * self.item_gb / UNITS / self.slot_s
