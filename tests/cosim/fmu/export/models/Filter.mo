model Filter "A filter that takes its start from its input"
  parameter Real T = 0.5;
  Real u = 2 + sin(time);
  Real x;
  discrete Real first;
initial equation
  x = u;
equation
  T*der(x) = u - x;
  when initial() then
    first = u;
  end when;
  annotation(experiment(StartTime = 1, StopTime = 4));
end Filter;
