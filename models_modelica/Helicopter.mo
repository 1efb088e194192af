model Helicopter "Quanser's 3-DOF helicopter: two propellers on a counterweighted arm (Currie 2014, section 4.6)"
  parameter Real Kf(unit = "N/V") = 0.1188 "Thrust of a propeller per volt";
  parameter Real la(unit = "m") = 0.6604 "From the elevation pivot to the body";
  parameter Real lh(unit = "m") = 0.1778 "From the pitch pivot to each motor";
  parameter Real Je(unit = "kg.m2") = 0.91 "Inertia about the elevation axis";
  parameter Real Jp(unit = "kg.m2") = 0.0364 "Inertia about the pitch axis";
  parameter Real Jt(unit = "kg.m2") = 0.9508 "Inertia about the travel axis";
  parameter Real Tg(unit = "N.m") = 1.1699 "Torque of gravity, net of the counterweight";
  final parameter Real Fg(unit = "N") = Tg / la "Net weight at the body";
  final parameter Real Vhover(unit = "V") = Fg / (2 * Kf) "Voltage on each motor that holds the body level";

  input Real Vf(unit = "V", start = Vhover, nominal = 10) "Voltage on the front motor";
  input Real Vb(unit = "V", start = Vhover, nominal = 10) "Voltage on the back motor";
  output Real elevation(unit = "rad", displayUnit = "deg", start = 0, fixed = true) "Angle of the arm above level";
  output Real pitch(unit = "rad", displayUnit = "deg", start = 0, fixed = true) "Tilt of the body about the arm";
  output Real travel(unit = "rad", displayUnit = "deg", start = 0, fixed = true) "Angle of the arm about the base";
  Real elevation_rate(unit = "rad/s", start = 0, fixed = true) "Rate of elevation";
  Real pitch_rate(unit = "rad/s", start = 0, fixed = true) "Rate of pitch";
  Real travel_rate(unit = "rad/s", start = 0, fixed = true) "Rate of travel";
equation
  der(elevation) = elevation_rate;
  der(pitch) = pitch_rate;
  der(travel) = travel_rate;
  Je * der(elevation_rate) = Kf * la * (Vf + Vb) * cos(pitch) - Tg;
  Jp * der(pitch_rate) = Kf * lh * (Vf - Vb);
  Jt * der(travel_rate) = -Fg * la * sin(pitch);
end Helicopter;
