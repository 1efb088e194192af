within Benchmarks;
model QuadrupleTank "Two pumps that each feed a lower tank and the opposite upper one (data of the jMPC Toolbox)"
  parameter Real S(unit = "cm2") = 15.5179 "Cross-section of a tank";
  parameter Real a(unit = "cm2") = 0.1781 "Cross-section of an outlet";
  parameter Real k1(unit = "cm3/(V.s)") = 4.35 "Flow of pump 1 per volt";
  parameter Real k2(unit = "cm3/(V.s)") = 4.39 "Flow of pump 2 per volt";
  parameter Real gamma(unit = "1") = 0.36 "Share of each pump's flow that goes to the lower tank";
  constant Real g(unit = "cm/s2") = 981;
  input Real u1(unit = "V", start = 7) "Voltage on pump 1";
  input Real u2(unit = "V", start = 7) "Voltage on pump 2";
  output Real h[4](each unit = "cm", start = {15.0746, 14.9975, 6.2152, 6.1025}, each fixed = true) "Levels";
  Real outflow[4](each unit = "cm3/s") "Flow from each tank";
equation
  for i in 1:4 loop
    outflow[i] = a * sqrt(2 * g * max(h[i], 1e-9));
  end for;
  S * der(h[1]) = outflow[3] - outflow[1] + gamma * k1 * u1;
  S * der(h[2]) = outflow[4] - outflow[2] + gamma * k2 * u2;
  S * der(h[3]) = -outflow[3] + (1 - gamma) * k2 * u2;
  S * der(h[4]) = -outflow[4] + (1 - gamma) * k1 * u1;
end QuadrupleTank;
