model GasVessel "The pressure is given at the start, and the mass follows from it"
  parameter Real V(unit = "m3") = 0.5, R(unit = "J/(kg.K)") = 287, T(unit = "K") = 300;
  parameter Real leak(unit = "kg/(s.Pa)") = 1e-6;
  Real m(unit = "kg");
  output Real p(unit = "Pa", displayUnit = "bar", start = 8e5, fixed = true, nominal = 1e5);
equation
  p*V = m*R*T;
  der(m) = -leak*(p - 1e5);
  annotation(experiment(StopTime = 20));
end GasVessel;
