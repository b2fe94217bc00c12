"""The settings of every scenario that can take its demand from a trace."""

import warnings
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field, field_validator

from satcache_env.core.settings import InputFile, Settings, because
from satcache_env.errors import SatCacheWarning

if TYPE_CHECKING:
    from satcache_env.demand.trace import Trace


FROM_TRACE, USERS_FROM_TRACE = "the trace gives the demand", "the trace brings its own users"


class TraceSettings(Settings):
    trace: InputFile | None = Field(None, description="A file of requests to use in place of synthetic demand")
    columns: str | None = Field(None, description="Its columns, if their names are unusual: item=obj,time=3")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(None, description="For dates that could be read two ways")

    @field_validator("columns", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        parts = [f"{role}={name}" for role, name in value.items()] if isinstance(value, dict) else value
        return ",".join(parts) if isinstance(parts, list | tuple) and all(isinstance(p, str) for p in parts) else value

    def unused(self) -> dict[str, str]:
        if (trace := self.quiet_trace()) is None:
            return because("it says how to read a trace, and there is none", "columns date_order")
        return because("the trace has no dates", "date_order", trace.reading["time_unit"] != "dates")

    def quiet_trace(self) -> "Trace | None":
        """The trace, without its warnings, which building a world gives."""
        with warnings.catch_warnings(action="ignore", category=SatCacheWarning):
            return self.read_trace()

    def read_trace(self, sized: bool = False) -> "Trace | None":
        """`sized` says that the caller uses the trace's sizes."""
        if self.trace is None:
            return None
        from satcache_env.demand.trace import read_trace  # pyarrow loads only when it is needed

        trace = read_trace(self.trace, self.columns, self.date_order)
        if trace.sizes is not None and not sized:
            message = f"{self.trace}: its sizes are not used; items take theirs from the settings"
            warnings.warn(message, SatCacheWarning, stacklevel=2)
        return trace
