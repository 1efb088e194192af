within SteamNetwork;
model SingleVolume "One header at 22 bar, held by its outlet valve"
  import Steam.Units.*;
  import Steam.Boundaries;

  parameter Enthalpy h = 3040e3 "Enthalpy of the steam that flows in";
  input MassFlow inflow(start = 5, min = 0, nominal = 5) "Steam that flows in";
  input Ratio opening(start = 0.5, min = 0, max = 1) "Of the outlet valve";
  output Pressure p = header.p "Pressure";

  Boundaries.FlowSource source(w = inflow, h = h);
  Steam.Volume header(V = 40, p_start = 22e5 + atmosphere, h_start = h);
  Steam.Valve valve(opening = opening, w_nominal = 10, p_in_nominal = 23e5, p_out_nominal = 11e5, h_nominal = h);
  Boundaries.PressureBoundary sink(p = 10e5 + atmosphere, h = h);
equation
  connect(source.outlet, header.port);
  connect(header.port, valve.inlet);
  connect(valve.outlet, sink.port);
end SingleVolume;
