"""The places where generated C runs."""
