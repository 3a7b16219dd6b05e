"""The command `train`, which trains an agent and prints a summary of how it did."""

from pathlib import Path
from typing import Annotated

import typer

from isac_gym.cli import options
from isac_gym.cli.next_commands import evaluate_command, resume_command
from isac_gym.cli.terminal import print_json, say, working
from isac_gym.entrants.naming import AGENT_FILE

_CLEARLY_BETTER = 0.99  # on pure counting noise, the held-out ratio falls as low as 0.995


def train(
    algo: Annotated[str | None, typer.Option(help="ppo (the default), sac, td3, dqn, backprop or learned-mpc.")] = None,
    scenario: options.Scenarios = None,
    task: options.Task = None,
    env_version: Annotated[
        int | None, typer.Option(min=0, help="1 trains on Provisioning-v1, as backprop and dqn do. Default: 0.")
    ] = None,
    satisfaction: Annotated[
        float | None, typer.Option(help="A service level, such as 0.99, for ppo or backprop to meet at the least cost.")
    ] = None,
    start_from: Annotated[
        str | None, typer.Option(help="Begin with the weights of a training folder or a shipped agent: generalist.")
    ] = None,
    steps: Annotated[int | None, typer.Option(min=1, help="In all. Default: tuned for the algorithm.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="The training seed. Default: 0.")] = None,
    out: Annotated[Path | None, typer.Option(help="The agent's folder. Default: runs/ALGO-SEED.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue the run in --out.")] = False,
    actions: Annotated[str | None, typer.Option(help="For v0: relative (the default), residual or absolute.")] = None,
    relative_reward: Annotated[
        bool | None, typer.Option(help="Subtract a planner's reward in the same window.")
    ] = None,
    load_observation: Annotated[
        bool | None, typer.Option(help="Also observe the clock and the other sites' load.")
    ] = None,
    worlds: Annotated[int | None, typer.Option(min=1, help="Training worlds per scenario.")] = None,
    forecaster: Annotated[
        str | None, typer.Option(help="lstm (v0's default), linear (v1's), module:Class or file.py:Class.")
    ] = None,
    detector: Annotated[str | None, typer.Option(help=f"The twin's drift detector: {options.DETECTOR_HELP}")] = None,
    settings: Annotated[Path | None, typer.Option(help="A TOML file that overrides the tuned settings.")] = None,
    tensorboard: Annotated[bool, typer.Option("--tensorboard", help="Log to OUT/tensorboard.")] = False,
    as_json: options.Json = False,
) -> None:
    """Train an agent. Its folder is then a valid --policy."""
    from isac_gym.agents.training import run

    out = out.expanduser() if out else Path("runs") / f"{algo or ('continued' if start_from else 'ppo')}-{seed or 0}"
    try:
        with working("steps") as progress:
            last = run.train(
                out,
                algo,
                scenario or None,
                task=task,
                env_version=env_version,
                satisfaction=satisfaction,
                start_from=start_from,
                seed=seed,
                forecaster=forecaster,
                detector=detector,
                settings=settings,
                resume=resume,
                tensorboard=tensorboard,
                progress=progress,
                steps=steps,
                actions=actions,
                relative_reward=relative_reward,
                load_observation=load_observation,
                worlds=worlds,
            )
    except KeyboardInterrupt:
        if (out / AGENT_FILE).exists():
            say(f"Stopped. Continue with: {resume_command(out, task, forecaster, detector, scenario or [])}")
        else:
            say("Stopped before training began.")
        raise typer.Exit(130) from None
    if as_json:
        print_json({"format": 1, "out": str(out), **last})
    elif "loss" in last:
        print(f"After {last['steps']:,} steps, the forecast's pinball loss on its training data is {last['loss']:.4f}.")
        print(_held_out_verdict(last["held_out_steps"], last.get("held_out_ratio")))
    elif "multiplier" in last:
        print(_level_summary(last))
    else:
        regrets = {key.removesuffix("_reward"): last["oracle_reward"] - last[key] for key in last if "reward" in key}
        own, _ = regrets.pop("reward"), regrets.pop("oracle")
        baselines = ", ".join(f"{name.replace('_', '-')} {regret:.3f}" for name, regret in regrets.items())
        print(f"After {last['steps']:,} steps, regret on the learning curve is {own:.3f} ({baselines}).")
    say(f"Evaluate it with: {evaluate_command(out, task, scenario or [])}")


def _level_summary(last: dict[str, float]) -> str:
    planners = [key.removesuffix("_total_cost") for key in last if key.endswith("_total_cost")]
    others = ", ".join(
        f"{name.replace('_', '-')} {last[f'{name}_total_cost']:.2f} at {last[f'{name}_satisfaction']:.4f}"
        for name in planners
    )
    return (
        f"After {last['steps']:,} steps, total cost on the learning curve is {last['total_cost']:.2f} at a "
        f"satisfaction of {last['satisfaction']:.4f} ({others}). The multiplier is {last['multiplier']:.3g}."
    )


def _held_out_verdict(steps: float, ratio: float | None) -> str:
    if ratio is None:
        return f"The {steps:,} held-out steps have too little load to compare it with the usual look-ahead."
    figure = f"the usual look-ahead on {steps:,} held-out steps: its loss there is {ratio:.3f} times as large."
    if ratio < _CLEARLY_BETTER:
        return f"It beat {figure}"
    return f"It did not clearly beat {figure} Expect it to plan much as mpc does."
