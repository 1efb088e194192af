within Steam;
model Volume "A well-mixed store of water or steam, such as a header"
  parameter Units.Volume V(min = 0) "Volume";
  parameter Units.StatePressure p_start "Pressure at the start";
  parameter Units.StateEnthalpy h_start "Enthalpy at the start";
  input Units.Power Q = 0 "Heat taken in";

  Ports.WaterPort port;

  Units.StatePressure p(start = p_start, fixed = true, nominal = p_start) "Pressure";
  Units.StateEnthalpy h(start = h_start, fixed = true) "Enthalpy";
  Units.Temperature T = Water.temperature(p, h) "Temperature";
  Units.Density rho = Water.density(p, h) "Density";
  Units.Mass M = V*rho "Mass held";
  Units.Energy U = M*h - p*V "Internal energy held";
equation
  V*(Water.density_derp(p, h)*der(p) + Water.density_derh(p, h)*der(h)) = port.w;
  M*der(h) - V*der(p) = port.H - port.w*h + Q;
  port.p = p;
  port.h = h;
end Volume;
