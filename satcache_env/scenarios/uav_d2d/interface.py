"""What policies and learners may import of uav_d2d."""

from satcache_env.scenarios.uav_d2d.service import expected_delay, marginal_savings
from satcache_env.scenarios.uav_d2d.sources import Sources
