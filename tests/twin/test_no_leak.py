import gc
import pickle
from types import FunctionType, ModuleType

import numpy as np
import pytest

from isac_gym import load_scenario
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.lookahead.forecast import HORIZON, LEVELS
from isac_gym.network.census import Censuses
from isac_gym.tasks.planning import TASK
from isac_gym.world.base import WorldId

SEED = WorldId("training", 0)


@pytest.fixture(scope="module")
def builder():
    world = {"windows": 60, "history_windows": 60, "day": {"windows": 12}, "bursts": {"per_100_windows": 8}}
    return EpisodeBuilder(load_scenario("events").replace(world=world), "linear")


@pytest.fixture(scope="module")
def real(builder):
    return builder.world.realise(SEED)


def test_each_row_is_what_a_briefing_works_out_from_its_own_past(builder, real):
    episode = builder.follow(real, SEED)
    briefings = [pickle.loads(pickle.dumps(episode.briefing(step))) for step in range(episode.windows + 1)]
    assert episode.ahead.shape == (61, 2, HORIZON, len(LEVELS))
    assert np.array_equal([briefing.ahead for briefing in briefings], episode.ahead)
    assert np.array_equal(episode.briefing(7).ahead, episode.ahead[7])


@pytest.mark.parametrize("step", [0, 1, 17, 40])
def test_changing_a_window_and_later_ones_changes_no_forecast_before_it(builder, real, step):
    other, now = builder.world.realise(WorldId("training", 1)).censuses, real.history + step
    changed = real._replace(censuses=Censuses.joined([real.censuses.stretch(0, now), other.stretch(0, 9)]))
    one, two = builder.follow(real, SEED), builder.follow(changed, SEED)
    assert np.array_equal(one.ahead[: step + 1], two.ahead[: step + 1])
    assert not np.array_equal(one.ahead[step + 1], two.ahead[step + 1])
    for name in ("frozen", "adaptive", "flags"):
        assert np.array_equal(getattr(one.trace, name)[: now + 1], getattr(two.trace, name)[: now + 1])


def reachable(root):
    found, waiting = {}, [root]
    while waiting:
        item = waiting.pop()
        if id(item) not in found and not isinstance(item, type | ModuleType | FunctionType):
            found[id(item)] = item
            waiting += [item.base] if isinstance(item, np.ndarray) else gc.get_referents(item)
    return list(found.values())


def test_nothing_in_a_briefing_leads_to_the_coming_window(builder, real):
    (episode,) = TASK.prepare_episodes(builder, [builder.follow(real, SEED)])
    first = episode.briefing(5)
    assert first.ahead.median.device_density_per_m2.shape == (HORIZON,)
    coming = episode.played[5].targets_per_device
    for briefing in (first, episode.briefing(5)):
        items = reachable(briefing)
        arrays = [item for item in items if isinstance(item, np.ndarray)]
        assert not any(item is episode for item in items)
        assert not any((array == coming).any() or np.shares_memory(array, episode.ahead) for array in arrays)
    assert any(isinstance(item, np.ndarray) and (item == coming).any() for item in reachable(episode.briefing(6)))
