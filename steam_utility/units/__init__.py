"""The equipment of a steam system, by the word that a plant file uses for each type."""

from steam_utility.units.base import Switched, Unit
from steam_utility.units.fired import Boiler, Furnace, GasTurbine, GasTurbineHRSG, WasteHeatBoiler
from steam_utility.units.machines import Compressor, Driver, Pump, Turbine, TurboGenerator
from steam_utility.units.piping import Deaerator, Desuperheater, FlashDrum, HeatExchanger, MakeUp, User, Valve

TYPES: dict[str, type[Unit]] = {
    "boiler": Boiler,
    "waste-heat-boiler": WasteHeatBoiler,
    "furnace": Furnace,
    "gas-turbine": GasTurbine,
    "gas-turbine-hrsg": GasTurbineHRSG,
    "turbo-generator": TurboGenerator,
    "turbine": Turbine,
    "driver": Driver,
    "pump": Pump,
    "compressor": Compressor,
    "valve": Valve,
    "desuperheater": Desuperheater,
    "flash-drum": FlashDrum,
    "deaerator": Deaerator,
    "heat-exchanger": HeatExchanger,
    "user": User,
    "make-up": MakeUp,
}

__all__ = ["TYPES", "Switched", "Unit"]
