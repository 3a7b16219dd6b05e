"""`closed_form_plan` beside SciPy's differential evolution on the relaxed problem."""

from functools import partial

from common import median_seconds, print_table, verdict
from scipy.optimize import differential_evolution

from isac_gym import IndependentModel, JointModel, Network
from isac_gym.baselines.closed_form import closed_form_plan, relaxed_consumption
from isac_gym.network import formulas
from isac_gym.twin.models import SpatialModel

MODELS = (JointModel(1.5e-5, 6.2, 4.8), JointModel(3e-5, 47, 20), IndependentModel(1.5e-5, 0.0175))


def evolve(network: Network, model: SpatialModel) -> float:
    """SciPy's defaults, and a head start: it searches only ρ_c and X_I, and the rest is set to just suffice."""
    net, density = network.coefficients, model.device_density_per_m2
    targets = model.targets_within(net.roi_radius_m)
    devices = formulas.devices_per_occupied_cell(net, density)

    def cost(variables: list[float]) -> float:
        comm_probability, bands = variables
        radius_m = formulas.safe_subregion(net, bands, density, comm_probability)
        tracked = min(model.targets_within(radius_m), formulas.device_cap(net, bands, comm_probability))
        subcarriers = formulas.subcarriers_needed(net, devices, comm_probability)
        by_ap = formulas.ap_resources(net, devices * (targets - tracked))
        return formulas.consumption(net, (radius_m, comm_probability, subcarriers, bands, *by_ap))

    return float(differential_evolution(cost, [(0.01, 1), (0, 50)], rng=0).fun)


def main() -> None:
    network, rows = Network(), []
    for model in MODELS:
        batch = partial(lambda model: [closed_form_plan(network, model) for _ in range(1000)], model)
        seconds = median_seconds({"ours": batch, "theirs": partial(evolve, network, model)})
        ours, theirs = relaxed_consumption(network, model), evolve(network, model)
        ratio = 1000 * seconds["theirs"] / seconds["ours"]
        name = f"{type(model).__name__}, {model.device_density_per_m2 * 1e6:g}/km²"
        met = verdict(ratio >= 100 and ours <= theirs + 1e-9)
        rows.append(
            (name, f"{seconds['ours'] * 1e3:.0f} µs", f"{ratio:,.0f}", f"{ours:.5f}", f"{theirs:.5f}", f"≥ 100: {met}")
        )
    print_table(("model", "closed form", "times faster", "its relaxed cost", "evolution's", "target"), rows)


if __name__ == "__main__":
    main()
