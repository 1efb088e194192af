within Steam;
model GasPass "Flue gas that crosses n surfaces in turn and stores no heat"
  // Over each surface the gas nears the wall's temperature exponentially. The conductance grows as w^0.6.
  parameter Integer n(min = 1) "Number of surfaces";
  parameter Units.Conductance G(min = 0) "Conductance from the gas to all surfaces, at the nominal flow";
  parameter Units.MassFlow w_nominal(min = 0) "Nominal flow";
  parameter Units.Temperature T_nominal = 650 "Temperature at which the specific heat enters the transfer units";

  Ports.GasPort inlet;
  Ports.GasPort outlet;
  Ports.HeatPort wall[n];

  Units.Temperature T[n + 1] "Temperature before each surface, and after the last";
  Units.Power Q = inlet.w*(FlueGas.enthalpy(inlet.T) - FlueGas.enthalpy(outlet.T)) "Heat given up";
protected
  Units.Ratio NTU = G/(w_nominal*FlueGas.specificHeat(T_nominal))*((inlet.w/w_nominal)^2 + 1e-8)^(-0.2)
    "Number of transfer units";
equation
  T[1] = inlet.T;
  for i in 1:n loop
    T[i + 1] = wall[i].T + (T[i] - wall[i].T)*exp(-NTU/n);
    wall[i].Q = inlet.w*(FlueGas.enthalpy(T[i + 1]) - FlueGas.enthalpy(T[i]));
  end for;
  outlet.T = T[n + 1];
  outlet.w = -inlet.w;
end GasPass;
