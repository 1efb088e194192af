"""Linear MPC in velocity form."""
