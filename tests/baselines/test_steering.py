"""The rule that holds a service level."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest

import isac_gym
from isac_gym import InputError, make_policy
from isac_gym.agents import GymAgent
from isac_gym.baselines import SteeredPolicy
from isac_gym.baselines.steering import Steering

QUICK = {"task": "provisioning", "seeds": 1, "forecaster": "linear"}


class Spy:
    def __init__(self, policy="backprop"):
        self.policy, self.briefings = make_policy(policy), []

    def plan(self, briefing):
        self.briefings.append(briefing)
        return self.policy.plan(briefing)

    @property
    def weights(self):
        return [briefing.rules.objective.shortfall_weight for briefing in self.briefings]


@pytest.mark.parametrize("level", [0.95, 0.99, 0.995])
@pytest.mark.parametrize(("penalty", "power"), [(0.2, 1), (0.04, 1), (1, 1), (0.2, 0.6), (0.2, 2)])
def test_it_meets_the_level_without_waste_whatever_the_weight_that_is_needed(level, penalty, power):
    rng, needed = np.random.default_rng(0), penalty / (1 - level)
    rule, shortfalls = Steering(level, 0.2 / (1 - level)), []
    for window in range(336):
        load = (1 + np.sin(window * np.pi / 12)) * rng.lognormal(0, 0.5, 20)
        shortfalls.append(np.minimum((1 - level) * load * (needed / rule.weight) ** power, 1))
        rule.record(shortfalls[-1])
    assert 0.7 <= np.mean(shortfalls) / (1 - level) <= 1


def test_it_keeps_to_its_limits_and_recovers():
    rule = Steering(0.99, 20.0, (5.0, 80.0))
    for shortfall, weight in ((1.0, 80), (0.0, 80)):
        rule.record(shortfall)
        assert rule.weight == weight
    for _ in range(400):
        rule.record(0.0)
    assert rule.weight == 5


@pytest.mark.slow
@pytest.mark.parametrize(("task", "policy"), [("provisioning", "mpc"), ("planning", "risk-aware")])
def test_planners_meet_each_level_on_weekly_load(task, policy):
    scenario = isac_gym.load_scenario("weekly").replace(world={"windows": 168})
    swept = isac_gym.sweep(policy, scenario, {"satisfaction": [0.95, 0.995]}, **QUICK | {"task": task})
    for row in swept.rows:
        assert row["steered"] and 0.7 <= (1 - row["satisfaction"]) / (1 - row["target_satisfaction"]) <= 1


def test_the_weight_follows_the_policys_own_past_and_nothing_later(small):
    spy, before_other_future = Spy(), Spy()
    windows = isac_gym.evaluate(SteeredPolicy(spy), small, satisfaction=0.99, **QUICK).windows
    rule, expected = Steering(0.99, 20.0), []
    for satisfaction in windows["satisfaction"]:
        expected.append(rule.weight)
        rule.record(1 - satisfaction)
    assert spy.weights == pytest.approx(expected)

    surge = {"parameter": "device_density_per_km2", "when": {"at": [21]}, "how": {"factor": 1.01}}
    other = small.replace(drift=[*small.drift, surge])
    isac_gym.evaluate(SteeredPolicy(before_other_future), other, satisfaction=0.99, **QUICK)
    assert before_other_future.weights[:21] == pytest.approx(spy.weights[:21])
    assert before_other_future.weights[21:] != pytest.approx(spy.weights[21:])


@pytest.mark.slow
def test_a_planner_is_steered_once_however_it_is_wrapped_or_reused(small):
    policies = {"named": "mpc", "wrapped": SteeredPolicy("mpc"), "within": Spy("mpc"), "reused": make_policy("mpc")}
    rows = isac_gym.evaluate(policies, small, satisfaction=0.99, **QUICK | {"seeds": 2}).rows
    assert len({row["total_cost"] for row in rows}) == 1 and all(row["steered"] for row in rows)


def test_a_planner_keeps_the_weight_of_a_rule_of_ones_own(small):
    class AtWeightThree(Spy):
        def plan(self, briefing):
            rules = briefing.rules._replace(objective=briefing.rules.objective._replace(shortfall_weight=3.0))
            return super().plan(dataclasses.replace(briefing, rules=rules))

    (own,) = isac_gym.evaluate(AtWeightThree("mpc"), small, satisfaction=0.99, **QUICK).rows
    (plain,) = isac_gym.evaluate("mpc", small.replace(reward={"shortfall_weight": 3}), **QUICK).rows
    assert own["total_cost"] == plain["total_cost"] and not own["steered"]


def test_it_plays_in_an_env_as_on_a_leaderboard_even_if_asked_twice(small):
    (row,) = isac_gym.evaluate("mpc", small, satisfaction=0.995, **QUICK).rows
    env, policy = (
        gym.make("isac_gym/Provisioning-v1", scenario=small, forecaster="linear").unwrapped,
        SteeredPolicy("mpc", 0.995),
    )
    env.reset(seed=0)
    reached = []
    for _ in range(30):
        assert env.briefing.rules.satisfaction is None
        plan = policy.plan(env.briefing)
        assert policy.plan(env.briefing) == plan
        reached.append(env.step(env.encode(plan))[4]["satisfaction"])
    assert np.mean(reached) == pytest.approx(row["satisfaction"], abs=1e-3)


def test_the_briefings_score_follows_the_weight(small):
    spy, plan = Spy(), isac_gym.Plan(0, 1, 100, 0, 1, 1e9)
    isac_gym.evaluate(SteeredPolicy(spy), small, satisfaction=0.99, **QUICK)
    briefing = spy.briefings[9]
    score, (reference, weight) = briefing.score(plan), briefing.rules.objective
    cost = (score["consumption"] + 2 * score["setup"]) / reference
    assert weight != 10 and score["reward"] == pytest.approx(-cost - weight * score["cost"])


def test_what_cannot_be_steered_is_refused_or_noted(small):
    with pytest.raises(InputError, match="GymAgent plays an env"):
        SteeredPolicy(GymAgent(lambda observation: np.zeros(6)))
    with pytest.raises(InputError, match="satisfaction=99"):
        SteeredPolicy("mpc", 99)
    with pytest.warns(isac_gym.DataNotice, match="No service level is asked for"):
        isac_gym.evaluate(SteeredPolicy("lazy"), small, **QUICK)
