within Workshop;
package Rotational
  connector Flange
    SI.Angle phi;
    flow SI.Torque tau;
  end Flange;

  model Inertia
    parameter SI.Inertia J = 1;
    Flange a, b;
    SI.Angle phi;
    SI.AngularVelocity w;
  equation
    phi = a.phi;
    phi = b.phi;
    w = der(phi);
    J*der(w) = a.tau + b.tau;
  end Inertia;

  model Gear
    parameter Real ratio = 1;
    Flange a, b;
  equation
    a.phi = ratio*b.phi;
    0 = ratio*a.tau + b.tau;
  end Gear;

  model Spring "To the housing"
    parameter Real c(unit = "N.m/rad") = 1;
    Flange a;
  equation
    a.tau = c*a.phi;
  end Spring;

  model Motor
    parameter SI.Torque tau = 1;
    Flange b;
  equation
    b.tau = -tau;
  end Motor;
end Rotational;
