"""What policies and learners may import of soc_video."""

from satcache_env.scenarios.soc_video.features import share
from satcache_env.scenarios.soc_video.service import build_links, saving
from satcache_env.scenarios.soc_video.street import build_street
