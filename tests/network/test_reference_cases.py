"""Values from an independent implementation of the model, and a generic solver."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

from isac_gym import IndependentModel, InputError, JointModel, Network, Plan
from isac_gym.baselines import closed_form_plan
from isac_gym.baselines.closed_form import relaxed_consumption
from isac_gym.network import formulas
from isac_gym.network.census import Census
from isac_gym.network.service import Objective, reference_consumption, score_plan
from isac_gym.twin.estimation import fit_spread, match_load

CASES = json.loads(Path(__file__).with_name("reference_cases.json").read_text())


@pytest.mark.parametrize("case", CASES["closed_form"])
def test_closed_form(case):
    kind = {"joint": JointModel, "independent": IndependentModel}[case["model"]]
    model = kind(**{name: case[name] for name in kind.__dataclass_fields__})
    plan = closed_form_plan(Network(), model)
    for name, value in asdict(plan).items():
        assert value == (case["plan"][name] if isinstance(value, int) else pytest.approx(case["plan"][name], rel=1e-3))
    assert relaxed_consumption(Network(), model) == pytest.approx(case["relaxed_consumption"], rel=1e-5)
    assert formulas.consumption(Network().coefficients, plan.row) == pytest.approx(case["consumption"], rel=1e-3)


@pytest.mark.parametrize("case", CASES["cluster_fit"])
def test_cluster_fit(case):
    (spread,) = fit_spread(np.array([case["mean_square_distance_m2"]], float), 10.0, 2.0)
    fitted = match_load(1.5e-5, case["targets_per_device"], spread, 10.0)
    assert fitted[2:] == pytest.approx((case["cluster_size"], case["cluster_spread_m"]), rel=1e-5)


@pytest.mark.parametrize("case", CASES["service"])
def test_service(case):
    distances = 10 * np.sqrt((np.arange(100_000) + 0.5) / 100_000)  # c(d) = 5.5 (d/10)²
    census = Census(1.5e-5, 9.75, 5.5, 50.0, 50.0, 1.0, 1.0, distances.astype(np.float32))
    score = score_plan(Network(), Objective(35.0, 10.0), Plan(**case["plan"]), census)
    for name in ("comm_satisfaction", "sensing_satisfaction", "consumption"):
        assert score[name] == pytest.approx(case[name], rel=1e-4)
    satisfaction = (case["comm_satisfaction"] + case["sensing_satisfaction"]) / 2
    assert score["reward"] == pytest.approx(-case["consumption"] / 35 - 10 * (1 - satisfaction), rel=1e-4)


def test_reference_consumption_of_the_paper():
    assert reference_consumption(Network(), 15e-6, 5.5) == pytest.approx(35.4, abs=0.02)


def solve_relaxed_problem(n, density, n1, a):
    """(P1) in its six variables, written out from the paper with none of the package's formulas."""
    devices = density * n.cell_area_m2 / -np.expm1(-density * n.cell_area_m2)
    demand = devices * n1 * -np.expm1(-a * n.roi_radius_m**2)
    factor = n.radar_cross_section_m2 * -np.log(n.sir_probability) / (100 * n.beamwidth_rad**2 * density)

    def cost(v):
        _, _, hundreds, bands, ap_bands, gigahertz = v
        return n.cells * (hundreds * 1.5 + n.search_beams + ap_bands + gigahertz * 1e3 * n.cpu_price) + bands

    def slack(v):
        radius, rho, hundreds, bands, ap_bands, gigahertz = v
        on_device = [n1 * -np.expm1(-a * radius**2), (1 - rho) / n.tracking_rate, n.device_cpu_hz / 1e8]
        on_ap = [ap_bands / n.tracking_rate, gigahertz * 10]
        rate = n.bits_per_subcarrier * 100 * hundreds / (devices + 1 / rho - 1)
        served = [(ap + devices * device) / demand - 1 for device in on_device for ap in on_ap]
        return [rate / 1000 - 1, bands - radius**4 * (1 - rho) / factor, *served]

    bounds = [(0, n.roi_radius_m), (0.01, 1), (0, None), (0, None), (0, None), (0, None)]
    options = {"constraints": {"type": "ineq", "fun": slack}, "options": {"ftol": 1e-12, "maxiter": 500}}
    found = [minimize(cost, [r, 0.8, 3, 9, 5, 9], method="SLSQP", bounds=bounds, **options) for r in (3, 6, 9)]
    return min(result.fun for result in found if min(slack(result.x)) > -1e-7)


@pytest.mark.parametrize("seed", range(20))
def test_closed_form_matches_a_generic_solver(seed):
    rng = np.random.default_rng(seed)
    network = Network(
        cells=int(rng.integers(1, 8)),
        bits_per_subcarrier=rng.uniform(30, 120),
        tracking_rate=rng.uniform(0.02, 0.1),
        device_cpu_hz=rng.uniform(2e8, 2e9),
        cpu_price=rng.uniform(2e-4, 3e-3),
    )
    density = rng.uniform(5e-6, 4e-5)
    if seed % 2:
        size, spread = rng.uniform(2, 15), rng.uniform(2, 12)
        model, shape = JointModel(density, size, spread), (size, 0.5 / spread**2)
    else:
        targets = rng.uniform(0.005, 0.03)
        model, shape = IndependentModel(density, targets), (targets / density, np.pi * density)
    expected = solve_relaxed_problem(network, density, *shape)
    assert relaxed_consumption(network, model) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("model", [JointModel(1e-5, 0, 5), IndependentModel(0, 0)])
def test_no_targets_buy_no_sensing(model):
    plan = closed_form_plan(Network(), model)
    assert (plan.subregion_radius_m, plan.comm_probability, *plan.row[3:]) == (0, 1, 0, 0, 0)


@pytest.mark.parametrize(
    ("field", "value"),
    [("comm_probability", 0), ("comm_probability", 1.1), ("ap_bands", 1.5), ("edge_cpu_hz", np.nan), ("ap_bands", -1)],
)
def test_invalid_plans_are_refused(field, value):
    with pytest.raises(InputError, match=field):
        Plan(**CASES["service"][0]["plan"] | {field: value})


@pytest.mark.parametrize("setting", [{"cells": 0}, {"sir_probability": 1}, {"slot_s": np.nan}, {"cells": True}])
def test_invalid_networks_are_refused(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        Network(**setting)
