package BoilerTurbine "Bell and Åström's 160 MW drum boiler and turbine, with the PI controller of Klaučo 2013"
  type Opening = Real(unit = "1", min = 0, max = 1);

  partial model Unit "Drum pressure, power and water level under the fuel, steam and feed-water valves"
    parameter Boolean linear = false "Use the published linearisation in place of the equations";
    constant Real x0[3] = {108, 66.65, 428} "Operating point of p, P and rho";
    constant Real u0[3] = {0.34, 0.69, 0.436} "Operating point of the valves";
    output Real p(unit = "kgf/cm2", start = x0[1], fixed = true, nominal = 100) "Drum pressure";
    output Real P(unit = "MW", start = x0[2], fixed = true, nominal = 100) "Electric power";
    output Real Xw(unit = "m") "Water level above normal";
    Real rho(unit = "kg/m3", start = x0[3], fixed = true, nominal = 400) "Mean density in the drum";
  protected
    Real u[3](start = u0) "Openings of the fuel, steam and feed-water valves";
    Real quality "Mass fraction of steam in the drum";
    Real evaporation "Rate of evaporation, in kg/s";
  equation
    quality = (1 - 0.001538 * rho) * (0.8 * p - 25.6) / (rho * (1.0394 - 0.0012304 * p));
    evaporation = (0.854 * u[2] - 0.147) * p + 45.59 * u[1] - 2.514 * u[3] - 2.096;
    if linear then
      der(p) = -2.509e-3 * (p - x0[1]) + {0.9, -0.349, -0.15} * (u - u0);
      der(P) = 6.94e-2 * (p - x0[1]) - 0.1 * (P - x0[2]) + {0, 14.155, 0} * (u - u0);
      der(rho) = -6.69e-3 * (p - x0[1]) + {0, -1.398, 1.659} * (u - u0);
      Xw = 6.34e-3 * (p - x0[1]) + 4.71e-3 * (rho - x0[3]) + {0.253, 0.512, -0.014} * (u - u0);
    else
      der(p) = -0.0018 * u[2] * p ^ (9 / 8) + 0.9 * u[1] - 0.15 * u[3];
      der(P) = (0.073 * u[2] - 0.016) * p ^ (9 / 8) - 0.1 * P;
      der(rho) = (141 * u[3] - (1.1 * u[2] - 0.19) * p) / 85;
      Xw = 0.05 * (0.13073 * rho + 100 * quality + evaporation / 9 - 67.975);
    end if;
  end Unit;

  model Valves "The unit with its valves as inputs"
    extends Unit;
    input Opening fuel(start = u0[1]) "Fuel valve";
    input Opening steam(start = u0[2]) "Steam valve";
    input Opening water(start = u0[3]) "Feed-water valve";
  equation
    u = {fuel, steam, water};
  end Valves;

  partial model Controlled "The unit under a multivariable PI controller, whose set-points are the inputs"
    extends Unit;
    parameter Real Kp[3, 3] = [11.1185, 0.0468, 0.0842; 0.0292, 0.0040, 0.0842; 0.1344, 0.0875, 1.1631] "Gains";
    parameter Real Ki[3] = {0.0033, 0.0093, 0.0186} "Integral gains";
    input Real p_ref(unit = "kgf/cm2", start = x0[1]) "Set-point of the pressure loop";
    input Real P_ref(unit = "MW", start = x0[2]) "Set-point of the power loop";
    input Real Xw_ref(unit = "m", start = 0) "Set-point of the level loop";
    output Real fuel(unit = "1") = u[1] "Fuel valve";
    output Real steam(unit = "1") = u[2] "Steam valve";
    output Real water(unit = "1") = u[3] "Feed-water valve";
    Real integral[3](start = u0, each fixed = true) "Integral terms";
  protected
    Real error[3] = {p_ref - p, P_ref - P, Xw_ref - Xw};
    Real demand[3] = Kp * error + integral "What the controller asks of the valves";
  equation
    der(integral) = Ki .* error;
  end Controlled;

  model Loops "The valves do whatever the controller asks. As they act on the level at once, the loop is algebraic"
    extends Controlled;
  equation
    u = demand;
  end Loops;

  model ClampedLoops "The valves stop at their limits of position and speed, of which the controller knows nothing"
    extends Controlled;
    Control.Actuator valve[3](each T = 0.02, rising = {0.007, 0.02, 0.05}, falling = {0.007, 2, 0.05}, y_start = u0);
  equation
    valve.u = demand;
    u = valve.y;
  end ClampedLoops;
end BoilerTurbine;
