within Steam;
model HeatExchanger "A bank of tubes in n cells, counter-current to the flue gas: economiser, evaporator or superheater"
  parameter Integer n(min = 1) "Number of cells";
  parameter Units.Volume V(min = 0) "Volume inside the tubes";
  parameter Units.Mass M(min = 0) "Mass of tubes and fins";
  parameter Units.Conductance UA(min = 0) "Conductance from gas to water, at the nominal gas flow";
  parameter Units.Ratio inside_share(min = 0, max = 1) = 0.25 "Share of the resistance that is inside the tubes";
  parameter Units.MassFlow w_gas_nominal(min = 0) "Nominal gas flow";
  parameter Units.MassFlow w_nominal(min = 0) "Nominal water flow";
  parameter Units.StatePressure p_nominal "Nominal pressure";
  parameter Units.PressureDifference dp_nominal(min = 0) "Nominal pressure drop";
  parameter Units.StateEnthalpy h_in_nominal "Nominal inlet enthalpy";
  parameter Units.StateEnthalpy h_out_nominal "Nominal outlet enthalpy";

  Ports.WaterPort inlet "A store";
  Ports.WaterPort outlet "A flow";
  Ports.GasPort gas_inlet;
  Ports.GasPort gas_outlet;

  Tubes tubes(
    n = n, V = V, G = UA/inside_share, w_nominal = w_nominal, p_nominal = p_nominal, dp_nominal = dp_nominal,
    h_in_nominal = h_in_nominal, h_out_nominal = h_out_nominal);
  Wall wall(
    n = n, M = M, rise = tubes.T[2:n + 1] - tubes.T[1:n],
    T_nominal = Water.temperature(p_nominal, (h_in_nominal + h_out_nominal)/2));
  GasPass gas(n = n, G = UA/(1 - inside_share), w_nominal = w_gas_nominal);

  Units.Energy U = tubes.U + wall.U "Internal energy held by water and metal";
equation
  connect(inlet, tubes.inlet);
  connect(tubes.outlet, outlet);
  connect(gas_inlet, gas.inlet);
  connect(gas.outlet, gas_outlet);
  for i in 1:n loop
    connect(tubes.wall[i], wall.inside[i]);
    connect(wall.outside[i], gas.wall[n + 1 - i]);
  end for;
end HeatExchanger;
