"""From one Modelica file to a closed loop."""
