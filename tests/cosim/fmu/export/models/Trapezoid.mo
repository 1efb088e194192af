model Trapezoid "A move with limited acceleration, switched by time"
  parameter Real t1 = 1, t2 = 2.5;
  Real s(start = 0, fixed = true), v(start = 0, fixed = true), a;
equation
  der(s) = v;
  der(v) = a;
  if time < t1 then
    a = 2;
  elseif time < t2 then
    a = 0;
  elseif time < t1 + t2 then
    a = -2;
  else
    a = 0;
  end if;
  annotation(experiment(StopTime = 5));
end Trapezoid;
