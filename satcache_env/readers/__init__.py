"""The one door to the readers of users' files. Each loads on first use, since most need pyarrow."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from satcache_env.readers.measurements import NETWORK_FILES, ROUND_TRIPS, Measurements, read_measurements
    from satcache_env.readers.named_columns import TABLES, columns_by_table
    from satcache_env.readers.orbits.elements import Catalogue, epochs_jd, read_elements
    from satcache_env.readers.places.kinds import Cities, Gateways, comparable, read_cities, read_gateways, read_places
    from satcache_env.readers.settings_file import Choices, beside, gather, read_settings
    from satcache_env.readers.text import remembered
    from satcache_env.readers.traces.formats import FORMATS
    from satcache_env.readers.traces.side_tables import read_friends, read_items, read_users
    from satcache_env.readers.traces.trace import Trace, read_trace

_NAMES = {
    "measurements": "Measurements NETWORK_FILES ROUND_TRIPS read_measurements",
    "named_columns": "TABLES columns_by_table",
    "orbits.elements": "Catalogue epochs_jd read_elements",
    "places.kinds": "Cities Gateways comparable read_cities read_gateways read_places",
    "settings_file": "Choices beside gather read_settings",
    "text": "remembered",
    "traces.formats": "FORMATS",
    "traces.side_tables": "read_friends read_items read_users",
    "traces.trace": "Trace read_trace",
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES.items():
        if name in names.split():
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
