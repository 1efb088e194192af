model PipeNetwork "A tank drains through one pipe into two parallel ones. No flow has a start value."
  parameter Real A(unit = "m2") = 2, rho(unit = "kg/m3") = 1000, g(unit = "m/s2") = 9.81;
  parameter Real k[3](each unit = "1/(kg.m)") = {2, 9, 36} "Pressure drop per squared flow";
  Real level(unit = "m", start = 4, fixed = true);
  Real p(unit = "Pa", displayUnit = "bar", nominal = 1e4) "At the junction";
  Real w[3](each unit = "kg/s");
equation
  rho*A*der(level) = -w[1];
  rho*g*level - p = k[1]*w[1]*abs(w[1]);
  p = k[2]*w[2]*abs(w[2]);
  p = k[3]*w[3]*abs(w[3]);
  w[1] = w[2] + w[3];
  annotation(experiment(StopTime = 150));
end PipeNetwork;
