"""The five papers' experiments, a module each, and what reruns them."""

from satcache_eval.papers.reproduce import Reproduction, reproduce

__all__ = ["Reproduction", "reproduce"]
