within Benchmarks;
model Antenna "An antenna turned by a motor. Euler steps of 0.1 s give the discrete model of Kothare et al. 1996"
  parameter Real friction(unit = "1/s") = 1 "Viscous friction over inertia";
  parameter Real drive(unit = "rad/(V.s2)") = 0.787 "Acceleration per volt";
  input Real voltage(unit = "V", start = 0) "Voltage on the motor";
  output Real angle(unit = "rad", displayUnit = "deg", start = 0, fixed = true) "Direction of the antenna";
  Real rate(unit = "rad/s", start = 0, fixed = true) "Rate of the angle";
equation
  der(angle) = rate;
  der(rate) = drive * voltage - friction * rate;
end Antenna;
