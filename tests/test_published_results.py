"""The benchmarks in results/, from which the leaderboard and the README are written, are those of today's code."""

import pytest
from helpers import ROOT, run

from satcache_eval import leaderboard, read_results

AGAIN = "see CONTRIBUTING.md for how to run it again"


@pytest.mark.parametrize(("scenario", "preset"), leaderboard.tasks())
def test_they_have_todays_settings_policies_and_checkpoints_and_no_warning(scenario, preset):
    results = leaderboard.finished(ROOT / "results" / f"{scenario}-{preset}", scenario, preset, seeds=10)
    assert results, AGAIN
    expected = "qmix: gateways or their links are overloaded"  # on leo_cdn it stores almost nothing, as its page says
    assert [warning for warning in results.run["warnings"] if not warning.startswith(expected)] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "policy"),
    [
        *(("leo_cdn", policy) for policy in ("lru", "starcdn", "tuned_rule", "fitted_value", "graph")),
        *((scenario, "tuned_rule") for scenario in ("soc_video", "uav_d2d", "d2d_social", "leo_coded")),
        ("leo_routing", "ocr"),
    ],
)
def test_an_episode_still_gives_its_stored_figure(scenario, policy):
    """Rounding differs between processors, and one turned tie changes the rest of an episode a little."""
    stored = read_results(ROOT / "results" / f"{scenario}-default")
    measured = run(scenario, policy, "default", seed=0)[stored.run["objective"]]
    assert measured == pytest.approx(stored.values(policy)[0], rel=0.01), AGAIN
