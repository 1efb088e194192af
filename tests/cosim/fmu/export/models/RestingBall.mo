model RestingBall "It bounces ever faster, and then lies still"
  parameter Real e = 0.7, g = 9.81;
  Real h(start = 1, fixed = true), v(start = 0, fixed = true);
  Boolean flying(start = true, fixed = true);
equation
  der(h) = v;
  der(v) = if flying then -g else 0;
  when h < 0 then
    flying = pre(v) < -1e-3;
    reinit(v, if flying then -e*pre(v) else 0);
  end when;
  annotation(experiment(StopTime = 4));
end RestingBall;
