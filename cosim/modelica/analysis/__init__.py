"""From equations in any order to a sorted system."""
