"""The one setting `columns`, shared out among the trace and the tables of places."""

from collections.abc import Sequence

from satcache_env.errors import SatCacheError, unknown
from satcache_env.readers.places.columns import ROLES as PLACE_ROLES

TABLES = ("trace", *PLACE_ROLES)


def columns_by_table(columns: str | None, tables: Sequence[str]) -> dict[str, str]:
    """`tables` are the settings that name a file. An entry may name its table, as in gateways.latitude=y.

    Any other is for the trace, unless only a table of places has that role. With no trace, it is for the one table of
    places that has the role. An entry for a table that is not there is left out.
    """
    entries: dict[str, list[str]] = {}
    for number, entry in enumerate(columns.split(",") if columns else (), 1):
        key, equals, name = (piece.strip() for piece in entry.partition("="))
        if not equals and key in ("", "-", "_"):
            continue
        table, _, role = key.lower().rpartition(".")
        if table and table not in TABLES:
            raise unknown("table in columns", table, TABLES)
        table = table or _owner(role, tables)
        if table in tables:
            entries.setdefault(table, []).append(f"{role}={name if equals else number}")
    return {table: ",".join(own) for table, own in entries.items()}


def _owner(role: str, tables: Sequence[str]) -> str:
    owners = [table for table in tables if role in PLACE_ROLES.get(table, ())]
    if "trace" in tables and (role in ("latitude", "longitude") or not owners):
        return "trace"
    if len(owners) > 1:
        raise SatCacheError(
            f"in columns, {role} could be of {' or '.join(owners)}; name the table, as in {owners[0]}.{role}=NAME"
        )
    if owners or not tables:
        return owners[0] if owners else ""
    from satcache_env.readers.traces.columns import ROLES as TRACE_ROLES  # pyarrow loads only when it is needed

    known = dict.fromkeys([*(own for roles in PLACE_ROLES.values() for own in roles), *TRACE_ROLES])
    if role not in known:
        raise unknown("role in columns", role, known)
    return ""
