model StickSlip "A block on a spring, with Coulomb friction, swings until it sticks"
  parameter Real friction = 0.15;
  Real x(start = 1, fixed = true), v(start = 0, fixed = true);
  Integer direction(start = -1, fixed = true);
equation
  der(x) = v;
  der(v) = if direction == 0 then 0 else -x - friction*direction;
  when pre(direction)*v < 0 then
    direction = if abs(x) < friction then 0 else -pre(direction);
    reinit(v, 0);
  end when;
  annotation(experiment(StopTime = 12));
end StickSlip;
