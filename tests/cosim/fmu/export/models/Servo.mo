model Servo "A block with inputs of each type"
  extends Modelica.Icons.Example;
  import Modelica.Constants.pi;
  Modelica.Blocks.Interfaces.RealInput u(start = 1);
  Modelica.Blocks.Interfaces.BooleanInput enabled(start = true);
  Modelica.Blocks.Interfaces.IntegerInput gear(start = 1);
  Modelica.Blocks.Interfaces.RealOutput y;
  output Integer starts(start = 0, fixed = true);
  parameter Modelica.SIunits.Frequency f = 0.25;
  Real x(start = 0, fixed = true);
equation
  der(x) = 2*pi*f*((if enabled then gear*u else 0) - x);
  y = x + 0.1*u;
  when enabled then
    starts = pre(starts) + 1;
  end when;
  annotation(experiment(StopTime = 4));
end Servo;
