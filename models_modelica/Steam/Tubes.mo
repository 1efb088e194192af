within Steam;
model Tubes "Heated tubes in n cells, each of which may hold water, wet steam or superheated steam"
  /* The cells share one pressure, and all friction is at the outlet: the inlet is a store and the outlet a flow. Each
     cell is well mixed. The flow must run from inlet to outlet. The tubes start in a steady state, which is sought from
     the nominal values. */
  parameter Integer n(min = 1) "Number of cells";
  parameter Units.Volume V(min = 0) "Volume";
  parameter Units.Conductance G(min = 0) "Conductance from the wall to the fluid";
  parameter Units.MassFlow w_nominal(min = 0) "Nominal flow";
  parameter Units.StatePressure p_nominal "Nominal pressure";
  parameter Units.PressureDifference dp_nominal(min = 0) "Nominal pressure drop";
  parameter Units.StateEnthalpy h_in_nominal "Nominal inlet enthalpy";
  parameter Units.StateEnthalpy h_out_nominal "Nominal outlet enthalpy";

  Ports.WaterPort inlet;
  Ports.WaterPort outlet;
  Ports.HeatPort wall[n];

  Units.StatePressure p(start = p_nominal, nominal = p_nominal) "Pressure";
  Units.StateEnthalpy h[n](start = {h_in_nominal + (h_out_nominal - h_in_nominal)*i/n for i in 1:n})
    "Enthalpy in each cell, and at its outlet";
  Units.MassFlow w[n + 1](each start = w_nominal) "Flow into each cell, and out of the last";
  Units.Temperature T[n + 1] "Temperature at the inlet of each cell, and at the outlet of the last";
  Units.Temperature T_sat = Water.saturationTemperature(p) "Boiling point";
  Units.Density rho[n] "Density in each cell";
  Units.Mass M = V/n*sum(rho) "Mass held";
  Units.Energy U = V/n*(rho*h) - p*V "Internal energy held";
protected
  parameter Units.Density rho_nominal = Water.density(p_nominal, h_out_nominal) "Nominal outlet density";
  parameter Units.MassFlow w_small = 1e-4*w_nominal "Below this flow the inlet takes the first cell's enthalpy";
  Units.Power carried[n] "Enthalpy flow into each cell, over that of the same flow at the cell's enthalpy";
initial equation
  der(p) = 0;
  der(h) = zeros(n);
equation
  inlet.p = p;
  inlet.h = h[1];
  w[1] = inlet.w;
  carried[1] = inlet.H - w[1]*h[1];
  T[1] = Water.temperature(p, h[1] + carried[1]*w[1]/(w[1]^2 + w_small^2));
  for i in 2:n loop
    carried[i] = w[i]*(h[i - 1] - h[i]);
  end for;
  for i in 1:n loop
    T[i + 1] = Water.temperature(p, h[i]);
    rho[i] = Water.density(p, h[i]);
    V/n*(Water.density_derp(p, h[i])*der(p) + Water.density_derh(p, h[i])*der(h[i])) = w[i] - w[i + 1];
    V/n*(rho[i]*der(h[i]) - der(p)) = carried[i] + wall[i].Q;
    wall[i].Q = G/n*(wall[i].T - T[i + 1]);
  end for;
  w[n + 1] = w_nominal*Math.signedRoot((p - outlet.p)/dp_nominal*rho[n]/rho_nominal);
  outlet.w = -w[n + 1];
  outlet.H = -w[n + 1]*h[n];
end Tubes;
