"""A cart under linear MPC, small enough to compile and run quickly."""

import fmuloop as fl
from cosim.linear.plant import LinearPlant

CART = fl.LinearModel([[0, 1], [0, -0.5]], [[0], [1]], states=["position", "speed"], inputs=["force"])
LIMIT, MOVE = 0.7, 0.3  # single precision can hold neither exactly


def cart_controller(**options):
    problem = fl.Problem(
        CART,
        sample_time=0.25,
        horizon=12,
        moves=4,
        inputs={"force": fl.Input(min=-LIMIT, max=LIMIT, max_move=MOVE, move_weight=0.1, initial=0)},
        outputs={"position": fl.Output(setpoint=[[0, 1], [5, -1]], weight=5), "speed": fl.Output(min=-0.6, max=0.6)},
    )
    return fl.LinearMPC(problem, **options)


def cart_observer():
    return fl.Kalman(CART, measurements={"position": 0.002}, process_noise={"position": 0.001, "speed": 0.01})


def drive(controller, estimator=None, **options):
    return fl.run(LinearPlant(CART), controller, estimator=estimator, **{"stop_time": 10, **options})
