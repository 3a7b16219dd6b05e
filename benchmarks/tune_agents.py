"""Searches one algorithm's settings for Provisioning-v0: python benchmarks/tune_agents.py ppo

Each trial trains briefly on training worlds, and is scored on further ones. No evaluation seed is played. The sampler
and the training are seeded, so the same libraries repeat the search. Trials go to searches/ALGO.csv.
"""

import sys
from pathlib import Path
from typing import Any

import optuna

from isac_gym.agents.training.checkpoints import actor_of
from isac_gym.agents.training.config import Hyperparameters, TrainingConfig
from isac_gym.agents.training.curves import HeldOutEvaluation
from isac_gym.scenarios.loading import load_scenarios
from isac_gym.support.files import write_text
from isac_gym.support.seeding import seeded_globals
from isac_gym.twin.lstm import isolated_torch

SCENARIOS = ("paper", "events")
TRIALS = {"ppo": 16, "sac": 10, "td3": 8}
FIXED = {
    "ppo": {"steps": 500_000, "envs": 256, "activation": "tanh"},
    "sac": {"steps": 80_000, "envs": 64, "activation": "relu"},
    "td3": {"steps": 80_000, "envs": 64, "activation": "relu"},
}


def suggested(trial: optuna.Trial, algo: str) -> dict[str, Any]:
    rate = trial.suggest_float("learning_rate", 7e-4, 6e-3, log=True)
    chosen: dict[str, Any] = {"learning_rate": rate, "final_learning_rate": rate / 30}
    sb3: dict[str, Any] = {
        "gamma": trial.suggest_categorical("gamma", [0.9, 0.95, 0.98, 0.99] if algo == "ppo" else [0.8, 0.9, 0.95])
    }
    if algo != "sac":
        chosen["noise"] = trial.suggest_float("noise", 0.12, 0.5, log=True)
    if algo == "ppo":
        sb3 |= {
            "gae_lambda": trial.suggest_float("gae_lambda", 0.7, 0.98),
            "n_steps": trial.suggest_categorical("n_steps", [32, 64]),
            "batch_size": trial.suggest_categorical("batch_size", [512, 1024]),
            "n_epochs": trial.suggest_int("n_epochs", 3, 6),
        }
    else:
        sb3 |= {"tau": trial.suggest_float("tau", 0.01, 0.2, log=True), "gradient_steps": 2, "batch_size": 256}
        sb3 |= {"buffer_size": 500_000, "learning_starts": 4096}
    if algo == "sac":
        sb3 |= {"ent_coef": "auto_0.01", "target_entropy": trial.suggest_float("target_entropy", -6, 2)}
    if algo == "td3":
        sb3["target_policy_noise"] = 0.05
    return chosen | {"sb3": sb3}


def main(algo: str) -> None:
    fixed = Hyperparameters(worlds=8, relative_reward=True, **FIXED[algo])
    common = {"algo": algo, "scenarios": load_scenarios(SCENARIOS), "forecaster": "lstm", "task": "provisioning"}
    base = TrainingConfig(**common, seed=0, hyperparameters=fixed)
    env, held_out = base.make_env(), HeldOutEvaluation(base)

    def regret(trial: optuna.Trial) -> float:
        recipe = base.replace(hyperparameters=suggested(trial, algo))
        with seeded_globals(0), isolated_torch():
            point = held_out.measure(actor_of(recipe.make_model(env).learn(fixed.steps), recipe), fixed.steps)
        return point["oracle_reward"] - point["reward"]

    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0, n_startup_trials=TRIALS[algo] // 2))
    study.optimize(regret, TRIALS[algo])
    trials = study.trials_dataframe(("number", "value", "params")).rename(columns={"value": "regret"})
    trials.columns = [name.removeprefix("params_") for name in trials.columns]
    write_text(Path(__file__).with_name("searches") / f"{algo}.csv", trials.to_csv(index=False, float_format="%.4g"))
    print(f"Best regret {study.best_value:.4f}, with {study.best_params}; the planners earn {held_out.baselines}.")


if __name__ == "__main__":
    main(sys.argv[1])
