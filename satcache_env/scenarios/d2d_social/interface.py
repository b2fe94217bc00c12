"""What policies and learners may import of d2d_social."""

from satcache_env.scenarios.d2d_social.features import SHARE_FLOOR
