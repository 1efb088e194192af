within Steam;
model Turbine "A turbine section between two stores, by Stodola's law: w ~ opening sqrt((p_in^2 - p_out^2)/T_in)"
  parameter Units.MassFlow w_nominal(min = 0) "Flow when fully open, at the nominal conditions";
  parameter Units.StatePressure p_in_nominal "Nominal inlet pressure";
  parameter Units.StatePressure p_out_nominal "Nominal outlet pressure";
  parameter Units.Temperature T_nominal "Nominal inlet temperature";
  parameter Units.Ratio efficiency(min = 0, max = 1) = 0.85 "Isentropic efficiency";
  input Units.Ratio opening = 1 "Share of the nozzles that admit steam";

  Ports.WaterPort inlet;
  Ports.WaterPort outlet;

  Units.MassFlow w "Flow from inlet to outlet; it does not reverse";
  Units.Power P "Shaft power";
protected
  Units.Ratio drive = (inlet.p^2 - outlet.p^2)/(p_in_nominal^2 - p_out_nominal^2) "1 at the nominal pressures";
equation
  w = opening*w_nominal*Math.signedRoot(Math.ramp(drive, 1e-3))*sqrt(T_nominal/Water.temperature(inlet.p, inlet.h));
  P = w*efficiency*(inlet.h - Water.isentropicEnthalpy(inlet.p, inlet.h, outlet.p));
  inlet.w = w;
  inlet.H = w*inlet.h;
  outlet.w = -w;
  outlet.H = P - inlet.H;
end Turbine;
