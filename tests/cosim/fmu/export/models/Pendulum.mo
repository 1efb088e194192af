model Pendulum "A point mass on a rod, in Cartesian coordinates"
  parameter Real L(unit = "m") = 1, m(unit = "kg") = 2, g(unit = "m/s2") = 9.81;
  Real x(unit = "m", start = 0.6, fixed = true, stateSelect = StateSelect.always);
  Real y(unit = "m", start = -0.8);
  Real vx(unit = "m/s", start = 0, fixed = true, stateSelect = StateSelect.always);
  Real vy(unit = "m/s");
  output Real F(unit = "N") "Tension";
equation
  der(x) = vx;
  der(y) = vy;
  m*der(vx) = -F*x/L;
  m*der(vy) = -F*y/L - m*g;
  x^2 + y^2 = L^2;
  annotation(experiment(StopTime = 4));
end Pendulum;
