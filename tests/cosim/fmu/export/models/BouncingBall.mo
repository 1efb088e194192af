model BouncingBall
  parameter Real e = 0.7 "Restitution", g(unit = "m/s2") = 9.81, h0(unit = "m") = 1;
  output Real h(unit = "m", start = h0, fixed = true);
  output Real v(unit = "m/s", start = 0, fixed = true);
  output Integer bounces(start = 0, fixed = true);
equation
  der(h) = v;
  der(v) = -g;
  when h < 0 then
    reinit(v, -e*pre(v));
    bounces = pre(bounces) + 1;
  end when;
  annotation(experiment(StopTime = 2));
end BouncingBall;
