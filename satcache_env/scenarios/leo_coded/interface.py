"""What policies and learners may import of leo_coded."""

from satcache_env.scenarios.leo_coded.coding import cost_by_blocks
from satcache_env.scenarios.leo_coded.config import Config
