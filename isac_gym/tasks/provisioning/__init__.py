"""Provisioning, the operator's problem: service is counted as it is delivered, and acquiring resources has a cost.

This module holds the task's class. Read `episode` next, for what this task adds to episodes and briefings.
`observations` and `actions` give the spaces of version 0, and the subpackage `v1` those of version 1. `stepping` steps
the envs. `oracle` finds the best sequence of plans, using `subregions` for each window.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from gymnasium.spaces import Box

from isac_gym.episodes.briefing import RECENT_CENSUSES, Briefing
from isac_gym.episodes.builder import EpisodeBuilder
from isac_gym.episodes.episode import Episode
from isac_gym.episodes.rules import Rules
from isac_gym.network.delivery import DELIVERY_COLUMNS
from isac_gym.network.plan import Plan
from isac_gym.network.service import plan_by_aps
from isac_gym.network.tallies import Tallies
from isac_gym.support import limits
from isac_gym.support.arrays import Array, Floats
from isac_gym.support.errors import InputError
from isac_gym.tasks.base import Scores, Task, delivered
from isac_gym.tasks.extra_costs import with_extra_cost
from isac_gym.tasks.provisioning.actions import CurvedRanges
from isac_gym.tasks.provisioning.episode import ProvisioningEpisode, given_fields, scales_of
from isac_gym.tasks.provisioning.observations import OBSERVATION_NAMES, ProvisioningScales, observation_space
from isac_gym.tasks.provisioning.stepping import ProvisioningBatchStepper, ProvisioningStepper

_AGENTS = ("ppo", "ppo-bare", "ppo-v1", "backprop", "generalist")


class Provisioning(Task):
    """The task `provisioning`. Subclass it to add an `extra_cost`."""

    name, has_holding, extra_means = "provisioning", True, ("setup",)
    reads_tallies = scores_tallies = True
    later_versions = ("isac_gym.tasks.provisioning.v1.task:TASK",)
    observation_names, score_columns = OBSERVATION_NAMES, DELIVERY_COLUMNS
    scenarios = ("paper", "frequent-drift", "surge", "weekly", "events")
    own_policies = ("dt-margin", "lazy", "mpc", "learned-mpc", "best-static", *_AGENTS, "sac")
    default_policy, curve_baselines = "mpc", ("mpc", "best-static")
    action_modes = Task.action_modes | {"relative": "isac_gym.agents.wrappers.action_modes:ProvisioningRelative"}
    # dt's reward is noisier than an agent's own here, so subtracting it would not help.
    reward_baseline, hyperparameters = "isac_gym.agents.wrappers.rollouts:zero_action_rewards", "provisioning.toml"
    oracle_tolerance, headline = 0.005, "cost_above_oracle"
    real_suite_policies = ("dt", "lazy", "mpc", "learned-mpc", *_AGENTS)
    warm_up = "isac_gym.baselines.provisioning.warm_up:compile_kernels"
    reset_warm_up = "isac_gym.lookahead.forecast:compile_kernels"
    stepper, batch_stepper = ProvisioningStepper, ProvisioningBatchStepper

    def observation_space(self) -> "Box[np.float32]":
        return observation_space()

    def observer(self, builder: EpisodeBuilder) -> ProvisioningScales:
        return ProvisioningScales(
            builder.rules.observations.typical, builder.world.mean_load, self.action_ranges(builder)
        )

    def action_ranges(self, builder: EpisodeBuilder) -> CurvedRanges:
        return CurvedRanges.around(builder.world.network, builder.world.mean_load, builder.world.peak_load)

    def rules(self, builder: EpisodeBuilder) -> Rules:
        return super().rules(builder)._replace(setup_windows=float(builder.scenario.fixed_reward.setup_windows))

    def first_holding(self, rules: Rules) -> Plan:
        return plan_by_aps(rules.network, *scales_of(rules).mean_load)

    def prepare_episodes(self, builder: EpisodeBuilder, episodes: Sequence[Episode]) -> list[Episode]:
        targets = sum(episode.played.column("targets_in_roi").sum() for episode in episodes)
        if len(episodes) > 1 and targets > limits.MOST_POOLED_TARGETS:
            raise InputError(
                f"This pool holds {targets:,.0f} targets; the limit is {limits.MOST_POOLED_TARGETS:,}. "
                f"Lower worlds={len(episodes)}."
            )
        return [
            ProvisioningEpisode(
                **given_fields(episode, drawn_tallies=None),
                tallies=builder.tallies(episode, episode.windows + min(episode.history, RECENT_CENSUSES)),
                first_holding=self.first_holding(episode.rules),
            )
            for episode in super().prepare_episodes(builder, episodes)
        ]

    def briefing(self, episode: Episode, step: int, holding: Plan) -> Briefing:
        briefing = cast(ProvisioningEpisode, episode).briefing_with_holding(step, holding)
        return self._with_own_score(briefing, episode, step)

    def _last_window(self, briefing: Any, window: Episode) -> Episode:
        return ProvisioningEpisode(**given_fields(window), tallies=briefing.last_tally, first_holding=briefing.holding)

    def score(self, episode: Episode, plans: Floats) -> dict[str, Array]:
        own = cast(ProvisioningEpisode, episode)
        scores = delivered(own.rules, own.played_tallies, own.first_holding, plans)
        return with_extra_cost(self, own.rules.network, plans, scores)

    def score_last_window(self, builder: EpisodeBuilder, episode: Episode, briefing: Briefing, plan: Plan) -> Scores:
        return briefing.score(plan)

    def with_extra_window(self, episode: Episode) -> Episode:
        longer = cast(ProvisioningEpisode, super().with_extra_window(episode))
        tallies, windows = longer.tallies, len(longer.tallies.table)
        return dataclasses.replace(longer, tallies=Tallies.joined([tallies, tallies.stretch(windows - 1, windows)]))

    def oracle_plans(self, episode: Episode) -> Floats:
        return cast(ProvisioningEpisode, episode).best_plans()

    def oracle_plan(self, briefing: Briefing, preview: Any) -> Plan:
        return Plan.from_row(self.oracle_plans(preview.episode)[briefing.window - 1].tolist())


TASK = Provisioning()
