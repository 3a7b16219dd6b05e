"""`train --algo backprop`: gradient ascent on the reward itself, through `DifferentiableEnv`."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import configure_logger
from torch import Tensor, nn

from isac_gym.agents.differentiable.env import DifferentiableEnv
from isac_gym.agents.training.config import ACTIVATION_LAYERS, Hyperparameters
from isac_gym.agents.training.multiplier import Multiplier
from isac_gym.agents.training.muon import Muon
from isac_gym.support.arrays import Array
from isac_gym.tasks.provisioning.v1.actions import CAPACITY
from isac_gym.tasks.provisioning.v1.observations import entries_from

_WARM_UP, _STEADY_UNTIL = 0.02, 0.2  # shares of the training, for the learning rate
_SMOOTH_UNTIL, _WHOLE_FROM = 0.15, 0.4  # the same, for `DifferentiableEnv.smoothing`
_EXPLORATION = ((0.15, 0.3, 0.55), (0, 0.1, 0))
"""The schedule of exploration: shares of the training, and the standard deviation of an offset at each of them.

The offset is added to the action's AP capacity, and lasts for a rollout. It lets the gradient compare the whole numbers
of bands on either side.
"""
# The share of `holding_value` that is credited at the end of a rollout. Only some of what is held then would have to be
# bought again.
_HOLDING_CREDIT = 0.5
_LARGEST_GRADIENT = 0.05
# The chances that the clock, the other sites and all load are hidden in a rollout, as multiples of `withheld`.
_WITHHELD_SHARES = torch.tensor([1, 1, 0.25])[:, None, None]
_CLOCK, _OWN_LOAD, _OTHER_SITES = (torch.from_numpy(entries_from(source)) for source in ("clock", "own", "others"))


class Backprop:
    """A deterministic policy and its training. It has the members of an SB3 algorithm that `run_training` uses.

    Each update plays a few windows in every env, from where the last one stopped, and follows the gradient of their
    reward. A load history is short and is replayed many times, so the entries that come from it are regularised: they
    get noise and extra weight decay, and are sometimes withheld. The optimiser is Muon. AP bands are bought in
    fractions at first, since whole ones give the reward many local optima.

    A `multiplier` takes the place of the scenario's w. `is_trained` says that the policy starts from a trained agent's
    weights. Such a policy has already chosen among the local optima, so it buys whole bands from the start.
    """

    def __init__(
        self,
        env: DifferentiableEnv,
        chosen: Hyperparameters,
        seed: int,
        tensorboard_log: str | None,
        multiplier: Multiplier | None = None,
        is_trained: bool = False,
    ) -> None:
        self._multiplier = multiplier
        self._is_trained = is_trained
        self.env, self.chosen, self.num_timesteps = env, chosen, 0
        self.logger = configure_logger(0, tensorboard_log, "backprop", reset_num_timesteps=False)
        self.set_random_seed(seed)
        sizes = [len(env.observation_names), *chosen.hidden, 6]
        *hidden, last = (nn.Linear(*pair) for pair in pairwise(sizes))
        with torch.no_grad():  # start near the all-zero action
            last.weight.mul_(0.05)
            last.bias.zero_()
        activation = getattr(nn, ACTIVATION_LAYERS[chosen.activation])
        self.actor = nn.Sequential(*(part for layer in hidden for part in (layer, activation())), last, nn.Tanh())
        others = [*(layer.bias for layer in hidden), *last.parameters()]
        rate, decay = chosen.learning_rate, chosen.weight_decay
        self._optimisers: list[torch.optim.Optimizer] = [
            torch.optim.AdamW(others, rate, betas=(0.9, 0.99), weight_decay=decay, fused=True),
            *([Muon([layer.weight for layer in hidden], rate, decay)] if hidden else []),
        ]

    def learn(self, steps: int, callback: BaseCallback, reset_num_timesteps: bool = False) -> None:
        """Train for that many more steps, rounded up to whole updates."""
        total = self.num_timesteps + steps
        callback.init_callback(self)  # type: ignore[arg-type]
        callback.on_training_start({}, {})
        while self.num_timesteps < total and callback.on_step():
            callback.on_rollout_start()
            self._update(self.num_timesteps / total)
            self.num_timesteps += self.env.num_envs * self.chosen.rollout_windows

    def _update(self, done: float) -> None:
        """One gradient step, when that share of the training is done."""
        env, chosen = self.env, self.chosen
        rates = (chosen.final_learning_rate, chosen.learning_rate, chosen.learning_rate, chosen.final_learning_rate)
        rate = float(np.interp(done, (0, _WARM_UP, _STEADY_UNTIL, 1), rates))
        maturity = 1.0 if self._is_trained else done
        env.smoothing = float(np.interp(maturity, (_SMOOTH_UNTIL, _WHOLE_FROM), (1, 0)))
        offsets = torch.zeros(env.num_envs, 6)
        offsets[:, CAPACITY] = float(np.interp(maturity, *_EXPLORATION)) * torch.randn(env.num_envs)
        rewards = self._rollout(partial(self._act, self._shown_entries(), offsets))
        mean_reward = (rewards.sum(0) + _HOLDING_CREDIT * env.holding_value).mean() / chosen.rollout_windows
        self.actor.zero_grad()
        (-mean_reward).backward()
        nn.utils.clip_grad_norm_(self.actor.parameters(), _LARGEST_GRADIENT)
        for optimiser in self._optimisers:
            optimiser.param_groups[0]["lr"] = rate
            optimiser.step()
        first_weights: Any = self.actor[0].weight
        first_weights.data[:, _CLOCK | _OWN_LOAD | _OTHER_SITES] *= 1 - min(rate * chosen.load_weight_decay, 1)
        self.logger.record_mean("train/relaxed_reward", rewards.mean().item())

    def _rollout(self, policy: Callable[[Tensor], Tensor]) -> Tensor:
        """The rewards of the next windows. At a service level, the multiplier sets w and then follows the shortfall."""
        env, multiplier = self.env, self._multiplier
        if multiplier is None:
            return env.rollout(policy, self.chosen.rollout_windows)
        factors = multiplier.draw_factors(env.num_envs)
        env.shortfall_weight = multiplier.value * factors
        rewards = env.rollout(policy, self.chosen.rollout_windows)
        multiplier.ascend(1 - env.info["satisfaction"].detach().numpy(), factors)
        return rewards

    def _shown_entries(self) -> Tensor:
        """For each env, whether each entry is shown in this rollout. One that is withheld is 0, as if unknown."""
        no_clock, one_site, no_load = torch.rand(3, self.env.num_envs, 1) < self.chosen.withheld * _WITHHELD_SHARES
        return ~((no_clock | no_load) & _CLOCK | (one_site | no_load) & _OTHER_SITES | no_load & _OWN_LOAD)

    def _act(self, shown: Tensor, offsets: Tensor, observations: Tensor) -> Tensor:
        observations = observations * shown
        noise = self.chosen.noise * ((_OWN_LOAD | _OTHER_SITES) & (observations != 0)) * torch.randn_like(observations)
        return self.actor(observations + noise) + offsets  # type: ignore[no-any-return]

    def predict(self, observations: Array, deterministic: bool = True) -> tuple[Array, None]:
        with torch.no_grad():
            return self.actor(torch.as_tensor(observations)).numpy(), None

    def set_random_seed(self, seed: int) -> None:
        torch.manual_seed(seed)
        self.env.reset(seed=seed)

    def get_parameters(self) -> dict[str, Any]:
        return {"actor": self.actor.state_dict(), "optimisers": [each.state_dict() for each in self._optimisers]}

    def set_parameters(self, parameters: dict[str, Any]) -> None:
        self.actor.load_state_dict(parameters["actor"])
        for optimiser, state in zip(self._optimisers, parameters["optimisers"], strict=True):
            optimiser.load_state_dict(state)
