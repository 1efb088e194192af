within Benchmarks;
model Servo "A DC motor that turns a load through a gearbox and an elastic shaft (data of the jMPC Toolbox)"
  parameter Real stiffness(unit = "N.m/rad") = 1280.2 "Stiffness of the shaft";
  parameter Real kT(unit = "N.m/A") = 10 "Motor constant";
  parameter Real R(unit = "Ohm") = 20 "Resistance of the armature";
  parameter Real n(unit = "1") = 20 "Gear ratio";
  parameter Real JM(unit = "kg.m2") = 0.5 "Inertia of the motor";
  parameter Real JL(unit = "kg.m2") = 25 "Inertia of the load";
  parameter Real frictionM(unit = "N.m.s/rad") = 0.1 "Viscous friction of the motor";
  parameter Real frictionL(unit = "N.m.s/rad") = 25 "Viscous friction of the load";
  input Real V(unit = "V", start = 0, nominal = 100) "Voltage on the motor";
  output Real angle(unit = "rad", start = 0, fixed = true) "Angle of the load";
  output Real torque(unit = "N.m", nominal = 100) "Torque in the shaft";
  Real speed(unit = "rad/s", start = 0, fixed = true) "Speed of the load";
  Real motor_angle(unit = "rad", start = 0, fixed = true, nominal = 20) "Angle of the motor";
  Real motor_speed(unit = "rad/s", start = 0, fixed = true, nominal = 20) "Speed of the motor";
equation
  der(angle) = speed;
  der(motor_angle) = motor_speed;
  torque = stiffness * (angle - motor_angle / n);
  JL * der(speed) = -torque - frictionL * speed;
  JM * der(motor_speed) = kT * (V - kT * motor_speed) / R - frictionM * motor_speed + torque / n;
end Servo;
