"""Steam utility systems: read a plant, simulate it, and find the cheapest way to run it."""

from fmuloop.utility.reading import load
from fmuloop.utility.studies import optimise, schedule, simulate

__all__ = ["load", "optimise", "schedule", "simulate"]
