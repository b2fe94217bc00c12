"""The settings of every scenario that can take its demand from a trace."""

import warnings
from contextlib import suppress
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from satcache_env.core.settings import InputFile, Settings, because
from satcache_env.demand.slots import SLOTS_WITH_NO_TRACE
from satcache_env.errors import SatCacheWarning, unknown
from satcache_env.readers import FORMATS
from satcache_env.shaping.registry import DEMANDS
from satcache_env.shaping.settings import ScenarioSettings

if TYPE_CHECKING:
    from satcache_env.readers import Trace


FROM_TRACE = "the trace gives the demand"
USERS_FROM_TRACE = "the trace brings its own users"


def shares_of(part: Any) -> tuple[float, float]:
    """Where a `trace_part` starts and ends. None is the whole."""
    with suppress(ValueError, AttributeError):
        first, last = (":" if part is None else part).split(":")
        if 0 <= (start := float(first or 0)) < (end := float(last or 1)) <= 1:
            return start, end
    raise ValueError("must be two shares from 0 to 1, the smaller first, as in '0:0.6' (in YAML, with the quotes)")


class TraceSettings(Settings):
    trace: InputFile | None = Field(None, description="A file of requests to use in place of synthetic demand")
    columns: str | None = Field(None, description="Columns whose names are unusual: item=obj,time=3")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(None, description="For dates that could be read two ways")
    trace_format: str | None = Field(None, description="A known layout, where the trace's content does not tell")
    trace_part: str | None = Field(None, description="The part of the trace to use, as shares of it: 0:0.6")
    trace_limit: int | None = Field(
        None, ge=1, description="Rows to read from the top of the trace, however large it is"
    )

    @field_validator("trace_format")
    @classmethod
    def _known_format(cls, name: str | None) -> str | None:
        if name is not None and name.lower() not in FORMATS:
            raise unknown("trace_format", name, FORMATS)
        return name and name.lower()

    @field_validator("trace_part", mode="before")
    @classmethod
    def _as_shares(cls, value: Any) -> str | None:
        if value is None or str(value).lower() in ("none", "null"):
            return None
        text = ":".join(map(str, value)) if isinstance(value, list | tuple) else value
        return "{:.12g}:{:.12g}".format(*shares_of(text))

    @field_validator("columns", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        parts = [f"{role}={name}" for role, name in value.items()] if isinstance(value, dict) else value
        return ",".join(parts) if isinstance(parts, list | tuple) and all(isinstance(p, str) for p in parts) else value

    @field_validator("trace", mode="before")
    @classmethod
    def _from_memory(cls, value: Any) -> Any:
        if not hasattr(value, "__arrow_c_stream__") and not hasattr(value, "__dataframe__"):
            return value
        from satcache_env.demand.generated import as_file

        return as_file(value)

    def unused(self) -> dict[str, str]:
        if (trace := self.quiet_trace()) is None:
            return because(
                "it says how to read a trace, and there is none",
                "columns date_order trace_format trace_part trace_limit",
            )
        return because("the trace has no dates", "date_order", trace.reading["time_unit"] != "dates")

    def columns_of(self, table: str) -> str | None:
        """What `columns` says of the file that this setting names."""
        return self.columns

    def quiet_trace(self) -> "Trace | None":
        """The trace, without its warnings, which building a world gives."""
        with warnings.catch_warnings(action="ignore", category=SatCacheWarning):
            return self.read_trace()

    def read_trace(self, sized: bool = False) -> "Trace | None":
        """`sized` says that the caller uses the trace's sizes."""
        if self.trace is None:
            return None
        from satcache_env.readers import read_trace  # pyarrow loads only when it is needed

        trace = read_trace(self.trace, self.columns_of("trace"), self.date_order, self.trace_format, self.trace_limit)
        trace = trace.part(*shares_of(self.trace_part)) if self.trace_part else trace
        if trace.sizes is not None and not sized:
            message = f"{self.trace}: its sizes are not used; items take theirs from the settings"
            warnings.warn(message, SatCacheWarning, stacklevel=2)
        return trace


class ReplaySettings(TraceSettings, ScenarioSettings):
    """Of a scenario that can replay a trace, or what a user's function draws for each seed."""

    catalogue_setting: ClassVar[str] = "items"

    demand: str | None = Field(None, description="A registered function that draws each episode's requests")

    @model_validator(mode="after")
    def _one_demand(self) -> Self:
        if self.demand and self.demand not in DEMANDS:
            raise unknown("demand", self.demand, DEMANDS)
        if self.demand and self.trace:
            raise ValueError("demand and trace both give the requests; set one of them")
        return self

    @property
    def replays(self) -> bool:
        return bool(self.trace or self.demand)

    @property
    def trace_name(self) -> str:
        return self.trace.name if self.trace else str(self.demand)

    @property
    def episode_requests(self) -> int:
        """With no trace file."""
        return (vars(self)["max_cycles"] or SLOTS_WITH_NO_TRACE) * vars(self)["requests_per_slot"]

    def generated_trace(self, seed: int | None) -> "Trace":
        from satcache_env.demand.generated import generated_trace

        return generated_trace(str(self.demand), self.episode_requests, getattr(self, self.catalogue_setting), seed)

    def read_trace(self, sized: bool = False) -> "Trace | None":
        return self.generated_trace(None) if self.demand else super().read_trace(sized)
