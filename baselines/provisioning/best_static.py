"""The best fixed plan in hindsight: a bound on what can be had without ever changing anything."""

from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

from isac_gym.baselines.bounds import required_preview
from isac_gym.baselines.provisioning.prospects import with_holding
from isac_gym.episodes.briefing import Briefing
from isac_gym.network import formulas
from isac_gym.network.plan import Plan
from isac_gym.network.switching import plan_of, with_full_bands
from isac_gym.support.arrays import Floats
from isac_gym.tasks.base import delivered
from isac_gym.tasks.provisioning.episode import ProvisioningEpisode

_ROOM = 1.5  # over the most that the oracle ever holds
_STEPS = (0.08, 0.04, 0.02, 0.01, 0.004)


def best_static_plan(episode: ProvisioningEpisode) -> Plan:
    """Differential evolution over (D_max, a device's cap, X_c, X_I, AP capacity), then steps along each of them."""
    net, sequence = episode.rules.network.coefficients, episode.best_plans()

    def plan(point: Floats) -> Plan:
        return Plan.from_row(plan_of(net, point[0], point[1], round(point[2]), round(point[3]), point[4]))

    def loss(point: Floats) -> float:
        plans = np.tile(plan(point).row, (episode.windows, 1))
        return -float(delivered(episode.rules, episode.played_tallies, episode.first_holding, plans)["reward"].mean())

    capacity = max(sequence[:, 5].max(), episode.first_holding.edge_cpu_hz) / net.cpu_hz_per_target
    amounts = _ROOM * np.array([sequence[:, 2].max(), sequence[:, 3].max(), capacity]) + 2
    tops = np.array([net.roi_radius_m, max(formulas.most_on_device(net, np.inf), 1e-9), *amounts])
    bounds = [(0, top) for top in tops]
    found = differential_evolution(loss, bounds, popsize=6, maxiter=45, tol=0, mutation=(0.4, 0.9), polish=False, rng=0)
    point, least = found.x, found.fun
    for step in _STEPS:
        while True:
            strides = np.diag(np.maximum(step * point, [0, 0, 1, 1, 0]))
            full = [np.append(point[:4], level) for level in with_full_bands(net, point[4:])]
            near = np.clip([*point + strides, *point - strides, *full], 0, tops)
            losses = [loss(each) for each in near]
            if min(losses) > least - 1e-6:
                break
            point, least = near[np.argmin(losses)], min(losses)
    return plan(point)


class BestStatic:
    """Pays its set-up once, in the first window."""

    privileged = True

    def plan(self, briefing: Briefing, preview: Any = None) -> Plan:
        with_holding(briefing)
        episode = required_preview(preview).episode
        if "static" not in episode.solved:
            episode.solved["static"] = np.array(best_static_plan(episode).row)
        return Plan.from_row(episode.solved["static"].tolist())
