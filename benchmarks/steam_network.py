"""The pulp mill's steam network: what each controller vents, and how fast the FMU runs."""

import resource
import sys
import time

import fmuloop as fl

CONTROLLERS = {
    "steam-network-bias": "Bias control alone",
    "steam-network-blind": "MPC with no forecast",
    "steam-network": "MPC with the forecast",
    "steam-network-noise": "With noise, and a poor forecast",
    "steam-network-dead-zone": "With a dead zone",
    "steam-network-economic": "Economic objective",
}


def compare_controllers() -> None:
    signals = {name: fl.load_scenario(name).run().summary["signals"] for name in CONTROLLERS}
    vented = {name: figures["vented"]["final"] for name, figures in signals.items()}
    print("| Controller | Vented, kg | Against MPC with no forecast | Against bias control | Profit, an hour |")
    print("|---|---|---|---|---|")
    for name, label in CONTROLLERS.items():
        blind, bias = (vented[name] / vented[f"steam-network-{other}"] - 1 for other in ("blind", "bias"))
        profit = -3600 * signals[name]["cost"]["mean"]
        print(f"| {label} | {vented[name]:,.0f} | {blind:+.0%} | {bias:+.0%} | {profit:,.0f} |")


def times_real_time(name: str) -> float:
    """The best of three runs, with the loop and its recording included."""
    scenario, best = fl.load_scenario(name), 0.0
    for _ in range(3):
        begun = time.process_time()
        simulated = scenario.run()["time"][-1]
        best = max(best, simulated / (time.process_time() - begun))
    return best


def main() -> None:
    compare_controllers()
    load_drop, trip = times_real_time("steam-network-bias"), times_real_time("steam-network-trip")
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print("\n| States | Load drop, times real time | Turbine trip, times real time | Peak memory of all runs, MB |")
    print("|---|---|---|---|")
    print(f"| {len(fl.load(model='SteamNetwork.Mill').states)} | {load_drop:,.0f} | {trip:,.0f} | {megabytes:.0f} |")


if __name__ == "__main__":
    main()
