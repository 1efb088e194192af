"""do-mpc's moving-horizon estimator on the logs of `mhe.py`. It runs in do-mpc's own environment."""

import json
import sys
import time
from pathlib import Path
from typing import Any

import casadi as ca
import do_mpc
import numpy as np

# do-mpc keeps its arrival weight fixed, so several are tried: standard deviations of (c, T).
ARRIVALS = ((3, 0.05), (3, 0.3), (10, 0.05), (10, 0.2), (30, 0.1))


def estimator(case: dict[str, Any], inputs: list[float], arrival: tuple[float, float]) -> Any:
    model = do_mpc.model.Model("continuous", "SX")
    c, T, Tc = model.set_variable("_x", "c"), model.set_variable("_x", "T"), model.set_variable("_tvp", "Tc")
    rate = 1.2e9 * ca.exp(-8750 / T) * c
    model.set_rhs("c", (1000 - c) / 6e4 - rate, process_noise=True)
    model.set_rhs("T", (350 - T) / 6e4 + (5e4 * rate + 2 * 915.6 * (Tc - T) / 0.219) / 239e3, process_noise=True)
    model.set_meas("y", T, meas_noise=True)
    model.setup()

    mhe, step, horizon = do_mpc.estimator.MHE(model), case["step"], case["horizon"]
    mhe.settings.n_horizon, mhe.settings.t_step, mhe.settings.meas_from_data = horizon, step, True
    mhe.settings.store_lagr_multiplier = False
    mhe.settings.supress_ipopt_output()
    mhe.settings.nlpsol_opts |= {"expand": True, "ipopt.warm_start_init_point": "yes", "ipopt.mu_init": 1e-6}
    P_x, P_w = (np.diag(1 / np.square(std)) for std in (arrival, np.divide(case["process_noise"], step)))
    mhe.set_default_objective(P_x, np.array([[case["noise"] ** -2]]), P_w=P_w)
    mhe.scaling["_x", "c"], mhe.scaling["_x", "T"] = 1000, 350
    mhe.bounds["lower", "_x", "c"] = mhe.bounds["lower", "_x", "T"] = 0
    known = mhe.get_tvp_template()

    def inputs_in_window(now: Any) -> Any:
        newest = round(float(np.ravel(now)[0]) / step)
        known.master = ca.DM([inputs[min(max(k, 0), newest)] for k in range(newest + 1 - horizon, newest + 2)])
        return known

    mhe.set_tvp_fun(inputs_in_window)
    mhe.setup()
    mhe.x0 = np.array(case["start"])
    mhe.set_initial_guess()
    return mhe


def main() -> None:
    case, trials = json.loads(Path(sys.argv[1]).read_text()), []
    for arrival in ARRIVALS:
        estimates, seconds = [], []
        for readings in case["readings"]:
            mhe = estimator(case, case["inputs"], arrival)
            for reading in readings[1:]:
                begun = time.process_time()
                estimate = mhe.make_step(np.array([[reading]]))
                seconds.append(time.process_time() - begun)
                estimates.append(estimate.ravel().tolist())
        trials.append({"estimates": estimates, "seconds": seconds})
    print(json.dumps(trials))


main()
