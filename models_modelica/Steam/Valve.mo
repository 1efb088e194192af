within Steam;
model Valve "A linear valve between two stores: w ~ opening sqrt(rho p (1 - r^2)), with the pressure ratio r"
  // For a small drop this is the square-root law of a liquid. For a large one the flow chokes.
  parameter Units.MassFlow w_nominal(min = 0) "Flow when fully open, at the nominal conditions";
  parameter Units.StatePressure p_in_nominal "Nominal inlet pressure";
  parameter Units.StatePressure p_out_nominal "Nominal outlet pressure";
  parameter Units.StateEnthalpy h_nominal "Nominal inlet enthalpy";
  input Units.Ratio opening "0 is shut and 1 fully open";

  Ports.WaterPort inlet;
  Ports.WaterPort outlet;

  Units.MassFlow w "Flow from inlet to outlet";
protected
  parameter Units.Density rho_nominal = Water.density(p_in_nominal, h_nominal) "Nominal inlet density";
  Units.Ratio drive = (inlet.p^2 - outlet.p^2)/(p_in_nominal^2 - p_out_nominal^2) "1 at the nominal pressures";
  Units.Ratio forward = Math.step(drive, 1e-3) "1 if the flow is from inlet to outlet, 0 if it is back";
  Units.Pressure p = forward*inlet.p + (1 - forward)*outlet.p "Pressure upstream";
  Units.Enthalpy h = forward*inlet.h + (1 - forward)*outlet.h "Enthalpy upstream";
equation
  w = opening*w_nominal*Math.signedRoot(drive)*sqrt(Water.density(p, h)/rho_nominal*p_in_nominal/p);
  inlet.w = w;
  inlet.H = w*h;
  outlet.w = -w;
  outlet.H = -w*h;
end Valve;
