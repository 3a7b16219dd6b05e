"""The best fixed plan in hindsight: a bound on what can be had without ever changing anything."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

from isac_gym.baselines.bounds import required_preview
from isac_gym.baselines.provisioning.expected_demand import with_holding
from isac_gym.episodes.briefing import Briefing
from isac_gym.network import formulas
from isac_gym.network.delivery import total_cost
from isac_gym.network.plan import Plan
from isac_gym.network.switching import plan_of
from isac_gym.support.arrays import Floats
from isac_gym.tasks import find_task
from isac_gym.tasks.base import delivered
from isac_gym.tasks.level_oracle import oracle_at_level
from isac_gym.tasks.provisioning.episode import ProvisioningEpisode

_ROOM = 1.3  # the search reaches this multiple of the most that the oracle ever holds
_STEPS = (0.16, 0.08, 0.04, 0.02, 0.01, 0.004)
_LONGEST_REACH = 2.0
_PENALTY = 10.0  # for missing a service level by its whole allowance; far more than meeting it costs
_ABOVE_ROUNDING = 1e-7


def best_static_plan(episode: ProvisioningEpisode) -> Plan:
    """The best fixed plan, by differential evolution and then compass searches from near its best point.

    A point is (D_max ÷ the safe radius in a busy window, a device's cap, X_c, X_I, AP capacity). Good plans have a
    D_max near the safe radius, which depends on the other coordinates. Searching over the ratio removes that
    dependence.

    At a service level, the best plan is the cheapest that meets it.
    """
    rules, net, level = episode.rules, episode.rules.network.coefficients, episode.rules.satisfaction
    sequence = episode.best_plans() if level is None else oracle_at_level(find_task(rules.task), episode).plans
    busy = float(np.quantile(episode.played.column("device_density_per_m2"), 0.9))

    def plan(point: Floats) -> Plan:
        reach, cap, subcarriers, bands, capacity = point.tolist()
        safe_m = formulas.safe_subregion(net, round(bands), busy, formulas.comm_probability_for(net, cap))
        return Plan.from_row(
            plan_of(net, min(reach * safe_m, net.roi_radius_m), cap, round(subcarriers), round(bands), capacity)
        )

    def loss(point: Floats) -> float:
        plans = np.tile(plan(point).row, (episode.windows, 1))
        scores = delivered(rules, episode.played_tallies, episode.first_holding, plans)
        if level is None:
            return -float(scores["reward"].mean())
        cost = total_cost(scores["consumption"], scores["setup"], rules.setup_windows).mean()
        missed = max(level + _ABOVE_ROUNDING - scores["satisfaction"].mean(), 0.0) / (1 - level)
        return float(cost / rules.objective.reference_consumption * (1 + _PENALTY * missed) + _PENALTY * missed)

    capacity = max(sequence[:, 5].max(), episode.first_holding.edge_cpu_hz) / net.cpu_hz_per_target
    amounts = _ROOM * np.array([sequence[:, 2].max(), sequence[:, 3].max(), capacity]) + 2
    tops = np.array([_LONGEST_REACH, max(formulas.most_on_device(net, np.inf), 1e-9), *amounts])
    bounds = [(0, top) for top in tops]
    found = differential_evolution(loss, bounds, popsize=5, maxiter=30, tol=0, mutation=(0.4, 0.9), polish=False, rng=0)
    per_band = formulas.ap_capacity(net, 1.0, np.inf)
    full = per_band * np.unique(np.maximum(np.rint(found.x[4] / per_band) + np.array([-1, 0, 1]), 0))
    starts = [found.x, *(np.append(found.x[:4], level) for level in full)]
    return plan(min((_compass_search(loss, start, tops) for start in starts), key=loss))


def _compass_search(loss: Callable[[Floats], float], point: Floats, tops: Floats) -> Floats:
    least = loss(point)
    for step in _STEPS:
        moved = True
        while moved:
            moved = False
            for stride in np.diag(np.maximum(step * point, [0, 0, 1, 1, 0])):
                for near in np.clip([point + stride, point - stride], 0, tops):
                    if (tried := loss(near)) < least - 1e-6:
                        point, least, moved = near, tried, True
                        break
    return point


class BestStatic:
    """The bound that plays the episode's best fixed plan. It pays its set-up once, in the first window."""

    privileged = True

    def plan(self, briefing: Briefing, preview: Any = None) -> Plan:
        with_holding(briefing)
        episode = required_preview(preview).episode
        if "static" not in episode.solved:
            episode.solved["static"] = np.array(best_static_plan(episode).row)
        return Plan.from_row(episode.solved["static"].tolist())
