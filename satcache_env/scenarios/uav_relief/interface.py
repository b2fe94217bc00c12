"""What policies and learners may import of uav_relief."""

from satcache_env.scenarios.uav_relief.config import CLASSIC
from satcache_env.scenarios.uav_relief.features import FEATURES
from satcache_env.scenarios.uav_relief.flight import Fleet, is_steerable
from satcache_env.scenarios.uav_relief.outlook import Outlook, observe_ahead, step_ahead
