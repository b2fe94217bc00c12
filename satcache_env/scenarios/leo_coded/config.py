"""The settings and presets of leo_coded."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from satcache_env.core.settings import because, whole
from satcache_env.demand.settings import FROM_TRACE, USERS_FROM_TRACE, ReplaySettings


class Config(ReplaySettings):
    catalogue_setting = "files"

    # Files and caches
    files: int = Field(1000, ge=1, le=10**6, description="Files on offer; a trace brings its own")
    blocks: int = Field(8, ge=1, le=64, description="K: blocks in a file")
    capacity_share: float = Field(0.04, ge=0, le=1, description="M: each cache, as a share of all the files")
    capacity_blocks: int | None = Field(None, ge=0, le=10**8, description="M in blocks, in place of the share")
    candidates: int | None = Field(
        None, ge=1, description="Window size C; none is every file, or in a shell 2.5 times what R caches can hold"
    )

    # The code
    code: Literal["mds", "rlnc"] = Field("mds", description="Ideal MDS codes, or random linear ones")
    field_bits: int = Field(8, ge=1, le=32, description="m: random linear codes are over GF(2^m)")
    file_mb: float = Field(0.1, ge=1e-6, description="Size of a file, which sets the coefficients' overhead")

    # Who sees whom
    max_in_view: int = Field(2, ge=1, le=16, description="R: the most satellites from which a user receives")
    view: Literal["shell", "fixed"] = Field("shell", description="Those really in view, or always the same R")
    satellites: int = Field(160, ge=1, le=10_000, description="Satellites of the Walker delta shell")
    planes: int = Field(16, ge=1, description="Its planes, which share the satellites equally")
    phasing: int = Field(5, ge=0, description="Walker's F, modulo planes")
    altitude_km: float = Field(550, ge=200, le=40_000, description="Height of the orbits")
    inclination_deg: float = Field(53, ge=1, le=179, description="Inclination of the planes")
    elevation_mask_deg: float = Field(10, ge=0, le=90, description="Lowest elevation at which a satellite is in view")
    users: int = Field(500, ge=1, le=10**6, description="Users, uniform by area; a trace with users brings its own")
    max_latitude_deg: float = Field(55, ge=0, le=90, description="How far from the equator they live")
    backhaul_hops: int = Field(1, ge=1, le=1000, description="H: hops over which missing blocks come")
    hop_ms: float = Field(1.8, ge=0, le=10**6, description="Delay of each")

    # Demand and the episode
    zipf_exponent: float = Field(1, ge=0, le=10, description="θ")
    slot_s: float = Field(30, gt=0, le=3600, description="Length of a slot")
    requests_per_slot: int = Field(2000, ge=1, le=10**7, description="Requests in a slot, from all users")
    max_cycles: int | None = Field(100, ge=1, le=10**7, description="Slots; none is the whole trace, or else 1,000")
    warmup_share: float = Field(0.3, ge=0, lt=1, description="Share of the slots left out of the metrics")
    half_life_slots: float = Field(300, ge=0.1, description="Memory of the request counts")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.view == "shell" and self.satellites % self.planes:
            raise ValueError(f"satellites={self.satellites} must be a multiple of planes={self.planes}")
        return self

    def unused(self) -> dict[str, str]:
        trace = self.quiet_trace()
        shell = "satellites planes phasing altitude_km inclination_deg elevation_mask_deg max_latitude_deg slot_s users"
        return (
            super().unused()
            | because(
                "with view=fixed every user sees the same satellites; set view=shell", shell, self.view == "fixed"
            )
            | because("capacity_blocks is set; set it to none", "capacity_share", self.capacity_blocks is not None)
            | because("it is for code=rlnc", "field_bits", self.code == "mds")
            | because(FROM_TRACE, "files zipf_exponent", trace)
            | because(USERS_FROM_TRACE, "users", trace and trace.user_count)
            | because("the trace gives its users' places", "max_latitude_deg", trace and trace.places_deg is not None)
            | because(
                "every file is a candidate already",
                "candidates",
                self.view == "fixed" and (self.candidates or 0) >= (trace.item_count if trace else self.files),
            )
        )

    def capacity(self, files: int) -> int:
        """M, in blocks."""
        wanted = (
            whole(self.capacity_share * files * self.blocks) if self.capacity_blocks is None else self.capacity_blocks
        )
        return min(wanted, files * self.blocks)

    @property
    def overhead(self) -> float:
        """A coded block's K coefficients, over its size: K² m bits over the file's."""
        return self.blocks**2 * self.field_bits / (self.file_mb * 8e6) if self.code == "rlnc" else 0.0


PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "paper": {"view": "fixed"},
    "tiny": {
        "view": "fixed",
        "files": 12,
        "blocks": 4,
        "capacity_blocks": 6,
        "requests_per_slot": 50,
        "max_cycles": 60,
    },
}
