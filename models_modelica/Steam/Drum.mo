within Steam;
model Drum "Boiling water under its steam, in equilibrium: a boiler's drum or a steam accumulator"
  parameter Units.Volume V(min = 0) "Volume";
  parameter Real C(unit = "J/K", min = 0) = 0 "Heat capacity of the metal, which follows the boiling point";
  parameter Units.StatePressure p_start "Pressure at the start";
  parameter Units.Ratio level_start(min = 0, max = 1) = 0.5 "Level at the start";
  input Units.Power Q = 0 "Heat taken in";

  Ports.WaterPort steam "Above the surface";
  Ports.WaterPort water "Below the surface";

  Units.StatePressure p(start = p_start, fixed = true, nominal = p_start) "Pressure";
  Units.Ratio level(start = level_start, fixed = true, min = 0, max = 1) "Share of the volume that is water";
  Units.Temperature T = Water.saturationTemperature(p) "Temperature";
  Units.Mass M = Ml + Mv "Mass held";
  Units.Energy U = Ml*hl + Mv*hv - p*V + C*T "Internal energy held, the metal's included";
protected
  Units.Mass Ml = V*level/vl "Mass of water";
  Units.Mass Mv = V*(1 - level)/vv "Mass of steam";
  Units.Enthalpy hl = Water.bubbleEnthalpy(p) "Enthalpy of the water";
  Units.Enthalpy hv = Water.dewEnthalpy(p) "Enthalpy of the steam";
  Units.SpecificVolume vl = Water.bubbleVolume(p) "Specific volume of the water";
  Units.SpecificVolume vv = Water.dewVolume(p) "Specific volume of the steam";
  Units.MassFlow dMl "Growth of Ml";
  Units.MassFlow dMv "Growth of Mv";
  Units.Volume capacity = Ml*Fit.line_derp(Coefficients.h_bubble, p) + Mv*Fit.line_derp(Coefficients.h_dew, p) - V
    + C*Fit.line_derp(Coefficients.T_sat, p) "Growth of U with pressure, at constant masses";
equation
  vl*dMl + Ml*Fit.line_derp(Coefficients.v_bubble, p)*der(p) = V*der(level);
  vv*dMv + Mv*Water.dewVolume_derp(p)*der(p) = -V*der(level);
  dMl + dMv = steam.w + water.w;
  dMl*hl + dMv*hv + capacity*der(p) = steam.H + water.H + Q;
  steam.p = p;
  steam.h = hv;
  water.p = p;
  water.h = hl;
end Drum;
