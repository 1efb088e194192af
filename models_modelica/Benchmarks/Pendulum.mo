within Benchmarks;
model Pendulum "Inverted pendulum on a cart, Quanser IP02 (Currie 2014, section 4.5.2)"
  parameter Real M(unit = "kg") = 0.455 "Mass of the cart";
  parameter Real m(unit = "kg") = 0.21 "Mass of the pendulum";
  parameter Real l(unit = "m") = 0.305 "From the pivot to the pendulum's centre of mass";
  constant Real g(unit = "m/s2") = 9.81;
  input Real force(unit = "N", start = 0) "Force on the cart";
  output Real position(unit = "m", start = 0, fixed = true) "Position of the cart";
  output Real angle(unit = "rad", displayUnit = "deg", start = 0, fixed = true) "Angle from upright";
  Real speed(unit = "m/s", start = 0, fixed = true) "Speed of the cart";
  Real spin(unit = "rad/s", start = 0, fixed = true) "Rate of the angle";
equation
  der(position) = speed;
  der(angle) = spin;
  (M + m) * der(speed) + m * l * (der(spin) * cos(angle) - spin ^ 2 * sin(angle)) = force;
  l * der(spin) + der(speed) * cos(angle) = g * sin(angle);
end Pendulum;
