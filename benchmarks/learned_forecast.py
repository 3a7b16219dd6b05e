"""What each input of learned-mpc is worth on the real scenarios, beside gradient-boosted quantiles.

    make benchmark-learned_forecast
    .venv-peers/bin/python benchmarks/learned_forecast.py SITES    # after that, for fewer sites

Each forecast goes through `MpcPlanner(look_ahead=...)`, on the first SITES evaluation seeds of each scenario. The
network is the shipped one, which has learnt to do without each input, so one is withheld at a time without training
again. LightGBM gets the same inputs and the same altered training pieces. Load unlike the training years follows, if
ISAC_GYM_DATA is set.
"""

import dataclasses
import sys
import warnings

import lightgbm
import numpy as np
from common import print_table, recordings
from scipy.special import ndtri
from small_tables import coverage

import isac_gym
from isac_gym.agents.learned_mpc import LearnedLookAhead, LearnedMpcPlanner
from isac_gym.agents.training.forecast_fitting import TrainingLoad, training_pool
from isac_gym.agents.training.learned_mpc import clock_of
from isac_gym.baselines import MpcPlanner
from isac_gym.baselines.provisioning.expected_demand import SCORES
from isac_gym.episodes.recorded_load import RecordedLoad
from isac_gym.lookahead.learned.inputs import Inputs, inputs_at
from isac_gym.lookahead.learned.model import LearnedForecast

SCENARIOS = ("auckland-lockdown", "auckland-reopening", "auckland-holidays", "auckland")
BOOSTED_LEVELS, BOOSTED_EXAMPLES, TREES = (0.05, 0.3, 0.5, 0.7, 0.95), 160_000, 200


def boosted_features(given: Inputs) -> tuple[np.ndarray, np.ndarray]:
    """A row for each forecast and window ahead, and the guess that the trees correct: the last residual persists."""
    past = np.repeat(given.past[:, None], given.ahead.shape[1], axis=1)
    rows = np.concatenate([past, given.ahead, given.guesses], axis=-1)
    return rows.reshape(-1, rows.shape[-1]), (given.profile + given.guesses[..., 2]).ravel()


@dataclasses.dataclass(frozen=True, eq=False)
class BoostedForecast(LearnedForecast):
    """A LightGBM model for each of five levels, in place of the network. The other levels are interpolated."""

    @classmethod
    def fit(cls, load: TrainingLoad) -> "BoostedForecast":
        rng, features, errors = np.random.default_rng(0), [], []
        pool = training_pool(load, rng)
        for step in (0, 0, 0, 1, 1, 2, 2, 3, 4, 5, 7, 10):
            chosen = rng.integers(len(pool.rows), size=BOOSTED_EXAMPLES // 12)
            given = inputs_at(pool.table, pool.clocks, pool.rows[chosen], pool.clock_rows[chosen], np.array([0, step]))
            rows, guesses = (part[1::2] for part in boosted_features(given))
            features.append(rows)
            errors.append(pool.outcomes[pool.rows[chosen] + step] - guesses)
        known = np.isfinite(errors := np.concatenate(errors))
        data = lightgbm.Dataset(np.concatenate(features)[known], errors[known], params={"max_bin": 63, "verbose": -1})
        options = {"objective": "quantile", "num_leaves": 63, "feature_fraction": 0.4, "num_threads": 1, "verbose": -1}
        return cls({a: lightgbm.train(options | {"alpha": a}, data, TREES) for a in BOOSTED_LEVELS}, load.periods)

    def log_quantiles(self, given: Inputs) -> np.ndarray:
        rows, guesses = boosted_features(given)
        fitted = np.sort([model.predict(rows, num_threads=1) for model in self.weights.values()], axis=0)
        knots = ndtri(BOOSTED_LEVELS)
        below = np.clip(np.searchsorted(knots, SCORES) - 1, 0, len(knots) - 2)
        parts = ((SCORES - knots[below]) / np.diff(knots)[below])[:, None]
        quantiles = guesses + fitted[below] + parts * (fitted[below + 1] - fitted[below])
        return quantiles.T.reshape(*given.profile.shape, len(SCORES))


class Withholding(LearnedLookAhead):
    """The learned look-ahead with one input withheld."""

    def __init__(self, model: LearnedForecast, withheld: str) -> None:
        super().__init__(model)
        self.withheld = withheld

    def __call__(self, briefing: isac_gym.Briefing) -> isac_gym.Ahead:
        load = briefing.load
        sites, time, past, step = load.sites, load.time, load.past.copy(), load.step
        if self.withheld == "exact counts":  # the twin's own measurements take their place
            measured = briefing.estimates[:, 0] / load.density_per_unit
            past[-len(measured) :, sites.index(load.site)] = measured + 0 * load.own[-len(measured) :]
        elif self.withheld == "the clock":
            time, step = time.value // step.value, 1
        else:
            sites, past = (load.site,), load.own[:, None]
        less = RecordedLoad(load.site, sites, time, past, step, load.density_per_unit)
        return super().__call__(dataclasses.replace(briefing, load=less))


def ratios(policies: dict, scenarios: list, seeds: int) -> list[tuple[str, ...]]:
    """Each policy's regret ÷ mpc's, by scenario. The look-ahead does not depend on the twin's forecaster."""
    options = {"task": "provisioning", "seeds": seeds, "forecaster": "linear"}
    rows = isac_gym.leaderboard({"mpc": "mpc", **policies}, scenarios, **options).rows
    regrets = {(row["policy"], row["scenario"]): row["regret"] for row in rows}
    names = dict.fromkeys(row["scenario"] for row in rows)
    return [(policy, *(f"{regrets[policy, n] / regrets['mpc', n]:.3f}" for n in names)) for policy in policies]


def main() -> None:
    warnings.simplefilter("ignore", isac_gym.DataNotice)
    seeds, model = int(sys.argv[1]) if sys.argv[1:] else 18, LearnedMpcPlanner().look_ahead.model
    print(f"On auckland, the 90% range holds {coverage(LearnedLookAhead(model), 'auckland', 18):.1%}.\n")
    if unlike := recordings()[:2]:
        print_table(("regret ÷ mpc's", *(s.name for s in unlike)), ratios({"learned-mpc": "learned-mpc"}, unlike, 5))
    table = isac_gym.load_scenario("auckland").training_load()
    forecasts = {
        "learned-mpc": LearnedLookAhead(model),
        **{f"without {name}": Withholding(model, name) for name in ("exact counts", "the clock", "the other sites")},
        "boosted quantiles": LearnedLookAhead(BoostedForecast.fit(TrainingLoad(table.values, *clock_of(table)))),
    }
    policies = {name: MpcPlanner(look_ahead=forecast) for name, forecast in forecasts.items()}
    print_table(("regret ÷ mpc's", *SCENARIOS), ratios(policies, SCENARIOS, seeds))


if __name__ == "__main__":
    main()
