within Workshop;
package Electrical
  connector Pin
    SI.Voltage v;
    flow SI.Current i;
  end Pin;

  partial model OnePort
    Pin p, n;
    SI.Voltage v "Drop from p to n";
    SI.Current i "From p to n";
  equation
    v = p.v - n.v;
    0 = p.i + n.i;
    i = p.i;
  end OnePort;

  model Ground
    Pin p;
  equation
    p.v = 0;
  end Ground;

  model Resistor
    extends OnePort;
    parameter SI.Resistance R = 1;
  equation
    v = R*i;
  end Resistor;

  model Capacitor
    extends OnePort(v(start = 0));
    parameter SI.Capacitance C = 1;
  equation
    i = C*der(v);
  end Capacitor;

  model Inductor
    extends OnePort(i(start = 0));
    parameter SI.Inductance L = 1;
  equation
    L*der(i) = v;
  end Inductor;

  model Source "A constant plus a sine"
    extends OnePort;
    parameter SI.Voltage offset = 0, amplitude = 0;
    parameter SI.Frequency f = 1;
  equation
    v = offset + amplitude*sin(2*Modelica.Constants.pi*f*time);
  end Source;

  model Diode "Shockley's law"
    extends OnePort;
    parameter SI.Current Is = 1e-9;
    parameter SI.Voltage Vt = 0.04;
  equation
    i = Is*(exp(v/Vt) - 1);
  end Diode;

  model IdealDiode
    extends OnePort;
    parameter SI.Resistance Ron = 1e-5;
    parameter SI.Conductance Goff = 1e-9;
    Boolean off(start = true);
  protected
    Real s "Position along the characteristic";
    constant SI.Voltage volt = 1;
    constant SI.Current ampere = 1;
  equation
    off = s < 0;
    v = s*(if off then volt else Ron*ampere);
    i = s*(if off then Goff*volt else ampere);
  end IdealDiode;
end Electrical;
